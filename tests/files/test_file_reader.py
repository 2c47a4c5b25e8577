"""Reading files as a stream."""

import gzip
import tracemalloc

import pytest
import rdflib
from support.oracle import EX, retitled, titles

from rdflib_timetravel import Archive, HistoryWarning, SourceError, convert
from rdflib_timetravel._files import document, file_parser, file_reader, unpacking
from rdflib_timetravel._files.file_reader import FileReader


@pytest.fixture
def small_pieces(monkeypatch):
    for module in (document, unpacking):
        monkeypatch.setattr(module, "CHUNK_SIZE", 1001)
    monkeypatch.setattr(file_parser, "BATCH_SIZE", 7)


def read(*paths, **options):
    return [quad for batch in FileReader(paths, **options).batches() for quad in batch]


def numbered(count):
    return "".join(f'_:b{n % 3} <{EX.p}> "é漢 {n}" .\n' for n in range(count))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_file_is_never_held_whole(tmp_path, small_pieces, pack):
    content = "".join(f'<{EX.a}> <{EX.p}> "{n} {"x" * 1000}" .\n' for n in range(3000)).encode()
    (tmp_path / "x.nt").write_bytes(pack(content))
    tracemalloc.start()
    count = sum(map(len, FileReader([tmp_path / "x.nt"]).batches()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3000
    assert peak < len(content) / 5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_pieces_end_anywhere_and_the_syntax_may_show_late(tmp_path, small_pieces, encoding):
    (tmp_path / "x.nt").write_text(numbered(500) + f"_:b0 <{EX.p}> 'Turtle' .", encoding=encoding)
    expected = [(f"_:f1n{n % 3}", str(EX.p), f'"é漢 {n}"', "") for n in range(500)]
    assert read(tmp_path / "x.nt") == [*expected, ("_:f1n0", str(EX.p), '"Turtle"', "")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (numbered(500).encode() + b"oops", "line 501"),
        (numbered(500).encode() + b"<a:a> <a:b> <c> .", "line 501: an IRI is relative"),
        (numbered(500).encode() + b'<a:a> <a:b> "\xe9" .', "line 501: not valid UTF-8"),
        (gzip.compress(numbered(5000).encode())[:-20], "cannot be unpacked"),
    ],
    ids=["syntax", "iri", "encoding", "cut"],
)
def test_a_late_fault_is_named(tmp_path, small_pieces, content, cause):
    (tmp_path / "x.nq").write_bytes(content)
    with pytest.raises(SourceError, match=f"x.nq.*{cause}"):
        [batch.quads() for batch in file_parser.Parser().parse(*unpacking.documents(tmp_path), None)]


def test_the_prefixes_that_files_declare(tmp_path):
    (tmp_path / "a.ttl").write_text("@prefix : <urn:a:> . @prefix t: <urn:t:> .")
    (tmp_path / "b.jsonld").write_text('{"@context": {"j": "urn:j:", "t": "urn:other:"}}')
    (tmp_path / "c.rdf").write_text(f'<r:RDF xmlns:r="{rdflib.RDF}"/>')
    reader = FileReader([tmp_path])
    assert not any(list(reader.batches()))
    assert reader.prefixes() == {
        "": "urn:a:",
        "t": "urn:t:",
        "j": "urn:j:",
        "r": str(rdflib.RDF),
    }


@pytest.mark.parametrize("name", ["part.nq", "part.rdf", "part.jsonld", "part.nq.gz"])
def test_an_empty_file_in_a_folder_is_passed_over_with_a_warning(tmp_path, name):
    (tmp_path / "history.nq").write_text(retitled().nquads())
    (tmp_path / name).touch()
    with pytest.warns(HistoryWarning, match=f"{name} is empty"):
        assert titles(Archive(tmp_path).at()) == ["v2"]


@pytest.mark.parametrize("name", ["a.ttl", "now.ttl"])
@pytest.mark.parametrize(
    ("value", "graph", "is_wrong"),
    [("[ <urn:n> %d ]", None, True), ("[ <urn:n> %d ]", EX.g, True), ("%d", EX.g, True), ("%d", None, False)],
)
def test_a_working_file_beside_its_history(tmp_path, monkeypatch, name, value, graph, is_wrong):
    monkeypatch.setattr(file_reader, "MAX_SAMPLE", 200)
    (tmp_path / name).write_text("".join(f"<urn:s{n}> <urn:p> {value % n} ." for n in range(300)))
    convert([("2020", tmp_path / name)], tmp_path / "history.nq", graph=graph)
    (tmp_path / "unrelated.ttl").write_text("<urn:other> <urn:p> [ <urn:n> 'x' ], 1 .")
    said = []
    read(tmp_path, notify=said.append)
    start = f"{tmp_path / name} repeats data that {tmp_path / 'history.nq'} holds"
    assert [message.startswith(start) for message in said] == [True] * is_wrong
