"""Files as people save them."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import pytest
import rdflib
from support.oracle import EX, parsed, retitled, titles

from rdflib_timetravel import Archive, SourceError
from rdflib_timetravel._files import unpacking

HISTORY = retitled().commit("2023", add=[(EX.c, EX.note, rdflib.Literal("é\n漢"), EX.g)])
NQUADS = HISTORY.nquads()
SYNTAXES = {"nq": "nquads", "trig": "trig", "jsonld": "json-ld", "ttl": "turtle", "nt": "nt", "rdf": "xml"}


def text_in(syntax):
    dataset = parsed(NQUADS)
    dataset.default_union = True
    if syntax in {"turtle", "nt", "xml"}:
        dataset = rdflib.Graph().__iadd__(dataset.triples((None, None, None)))
    return dataset.serialize(format=syntax)


def assert_reads(path, **options):
    archive = Archive(path, **options)
    for when in HISTORY.times:
        assert set(archive.at(when)) == set(HISTORY.expected(when))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("./dump/x.nq")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize("extension", SYNTAXES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_syntax_in_every_encoding(tmp_path, extension, encoding):
    path = tmp_path / f"HISTORY.{extension.upper()}"
    path.write_bytes(text_in(SYNTAXES[extension]).encode(encoding))
    assert_reads(path)
    assert_reads(tmp_path)


@pytest.mark.parametrize("name", ["x.ttl", "x.nt", "x.owl", "x.txt", "x"])
@pytest.mark.parametrize("syntax", ["nquads", "trig", "json-ld", "xml"])
def test_a_misleading_name(tmp_path, name, syntax):
    (tmp_path / name).write_text(text_in(syntax), encoding="utf-8")
    assert_reads(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("x.nq", lambda content: content.replace(b"\n", b"\r\n")),
        ("x.NQ.GZ", gzip.compress),
        ("x.nq", gzip.compress),
        ("x.nq.gz", bytes),
        ("x.nq.bz2", bz2.compress),
        ("x.nq.xz", lzma.compress),
        ("x.tar.gz", tarred),
        (
            "x.zip",
            lambda content: zipped(
                **{
                    "a/inner.zip": zipped(**{"x.nq.gz": gzip.compress(content)}),
                    "__MACOSX/a/._x.nq": b"\0\5",
                    "a/.DS_Store": b"\0",
                    "README": "Hello",
                }
            ),
        ),
    ],
)
def test_packing_and_litter(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(NQUADS.encode()))
    (tmp_path / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    (tmp_path / "README.md").write_text("# A dump\n<https://example.org/> has more.")
    (tmp_path / "context.json").write_text('{"@context": {}}')
    assert_reads(tmp_path / name)
    assert_reads(tmp_path)


def test_each_file_has_its_own_blank_nodes(tmp_path):
    (tmp_path / "history.nq").write_text(NQUADS, encoding="utf-8")
    for name in "ab":
        (tmp_path / f"{name}.nt").write_text(f'_:x <{EX.name}> "{name}" .')
    assert len(set(Archive(tmp_path).at().subjects(EX.name))) == 2


def test_a_remote_context_is_never_fetched(tmp_path):
    url, path, copy = "http://127.0.0.1:9/context.json", tmp_path / "x.json", tmp_path / "copy.json"
    path.write_text(
        json.dumps(
            {"@context": url, "@graph": json.loads(text_in("json-ld").replace(str(EX.title), "title"))}
        )
    )
    with pytest.raises(SourceError, match=f"{url}.*jsonld_context"):
        Archive(path)
    copy.write_text(json.dumps({"@context": {"title": str(EX.title)}}))
    assert (
        titles(Archive(path, jsonld_context=copy).at())
        == titles(Archive(path, jsonld_context={url: copy}).at())
        == ["v2"]
    )


def test_a_json_literal_is_not_changed_by_a_local_context(tmp_path):
    path, copy = tmp_path / "x.json", tmp_path / "copy.json"
    copy.write_text(json.dumps({"@context": {"title": str(EX.title)}}))
    value = {"@value": {"@context": "urn:other"}, "@type": "@json"}
    path.write_text(json.dumps({"@context": "urn:context", "@id": str(EX.a), "title": value}))
    with pytest.raises(SourceError, match=r"x\.json: a JSON literal"):
        Archive(path, jsonld_context=copy)


LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
BAD = {
    "x.nq, line 3": ("x.nq", b'<a:a> <a:b> "c" .\n\n<a:a> <a:b> "c .\n'),
    "x.nq, line 2": ("x.nq", b'<a:a> <a:b> "c" .\n<a:a> <a:b c> "c" .\n'),
    "x.ttl, line 2": ("x.ttl", b"@prefix a: <a:> .\na:a b:b 1 ."),
    "x.json, line 2": ("x.json", b'{"@id": "a:a",\n oops}'),
    "x.nt, line 1: not valid UTF-8": ("x.nt", '<a:a> <a:b> "é" .'.encode("cp1252")),
    "x.zip/a.nq, line 1": ("x.zip", zipped(**{"a.nq": "oops"})),
    "cannot be unpacked": ("x.nq.gz", gzip.compress(NQUADS.encode())[:-20]),
    "x.zip: cannot be unpacked": ("x.zip", zipped(**{"a.nq": NQUADS})[:-30]),
    "holds no RDF files": ("notes.txt", b"Hello"),
    "looks like RDF but is not named as such": ("x.nq.bak", NQUADS.encode()),
    ".7z files cannot be read": ("x.7z", b"7z"),
    "RDF 1.2": ("x.ttl", b"<a:a> <a:b> <<( <a:a> <a:b> <a:c> )>> ."),
    "JSON nests deeper": ("x.json", b"[" * 100_000 + b"]" * 100_000),
    "XML entities expand": ("x.rdf", f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]><r>&e11;</r>'.encode()),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_names_its_cause(tmp_path, cause):
    name, content = BAD[cause]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SourceError, match=cause):
        Archive(tmp_path)


def test_limits_on_archives(tmp_path):
    bomb = gzip.compress(gzip.compress(b" " * (unpacking.FREE_EXPANSION + 2**23), 1))
    nested = NQUADS.encode()
    for _ in range(8):
        nested = gzip.compress(nested)
    for content, cause in [(bomb, "expands past the limit"), (nested, "nest deeper")]:
        (tmp_path / "x.nq.gz").write_bytes(content)
        with pytest.raises(SourceError, match=cause):
            Archive(tmp_path)
