"""Each syntax gives what its specification says, and a broken file is refused."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib.compare import isomorphic
from support.oracle import EX, retitled, titles

from rdflib_timetravel import Archive, HistoryWarning, SourceError, convert
from rdflib_timetravel._files.document import Document
from rdflib_timetravel._files.file_parser import Parser
from rdflib_timetravel._files.unpacking import unpack

RDF = str(rdflib.RDF)


def rdf_xml(body, prolog=""):
    return (
        f'<?xml version="1.0"?>\n{prolog}<rdf:RDF xmlns:rdf="{RDF}" xmlns:e="{EX}">\n'
        f'<rdf:Description rdf:about="{EX.a}" xml:lang="en">{body}</rdf:Description>\n</rdf:RDF>'
    )


def read(name, content, base=None):
    content = content.encode() if isinstance(content, str) else content
    found = unpack(Document.of(name, content), len(content))
    parser = Parser()
    batches = [batch for document in parser.rdf_among(name, found) for batch in parser.parse(document, base)]
    return [quad for batch in batches for quad in batch.quads()]


def read_back(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    convert([("2020", tmp_path / name)], tmp_path / "history.nq", base=str(EX))
    return Archive(tmp_path / "history.nq").at().de_skolemize()


@pytest.mark.parametrize(
    ("body", "value"),
    [
        ("<e:p>a <![CDATA[<b>]]> c</e:p>", '"a <b> c"@en'),
        ("<e:p>a <!-- note --><?mark?> c</e:p>", '"a  c"@en'),
        ('<e:p xml:lang="">a</e:p>', '"a"'),
        ("<e:p>one\r\ntwo\rthree&#13;\\</e:p>", '"one\ntwo\nthree\r\\"@en'),
        ("<e:p> </e:p>", '" "@en'),
        ('<e:p xml:space="preserve"/>', '""@en'),
        ("<e:p rdf:resource='&e;b?x&amp;y'/>", f"{EX}b?x&y"),
        ('<e:p xml:base="urn:x:a/b/c" rdf:resource="../d?"/>', "urn:x:a/d?"),
        ('<e:p rdf:parseType="Literal"/>', f'""^^{RDF}XMLLiteral'),
        (
            "<e:p rdf:parseType='Literal'>1 &lt; <e:b z='\"' a='x\ny'><e:i/></e:b><!--c--><br xmlns='urn:h'/></e:p>",
            f'"1 &lt; <e:b xmlns:e="{EX}" a="x y" z="&quot;"><e:i></e:i></e:b><!--c--><br xmlns="urn:h"></br>"^^{RDF}XMLLiteral',
        ),
    ],
)
def test_xml_is_read_as_xml(body, value):
    text = rdf_xml(body, f"<!DOCTYPE rdf:RDF [<!ENTITY e '{EX}'>]>")
    assert read("x.rdf", text) == read("x.rdf", "\n" + text) == [(str(EX.a), str(EX.p), value, "")]


EVERY_FORM = rdf_xml(
    '<e:p rdf:ID="said" rdf:datatype="urn:t">1</e:p><rdf:li>x</rdf:li><rdf:li rdf:nodeID="n"/>'
    '<e:q rdf:parseType="Resource"><e:p>in</e:p></e:q><e:r e:p="short" rdf:type="urn:T"/>'
    '<e:s><e:Thing rdf:nodeID="n" e:p="named"/></e:s><e:none rdf:parseType="Collection"/>'
    '<e:list rdf:parseType="Collection"><rdf:Description rdf:about="#b"/><e:Thing/></e:list>'
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("forms.rdf", EVERY_FORM),
        ("old.trig", f'<{EX.g}> = {{ <{EX.a}> <{EX.p}> "= {{ }} ." . }}'),
        (
            "unmapped.jsonld",
            json.dumps(
                {"@context": {"p": str(EX.p)}, "@id": str(EX.a), "p": "A", "todo": {"@id": "urn:x", "p": "B"}}
            ),
        ),
    ],
    ids=["forms.rdf", "old.trig", "unmapped.jsonld"],
)
def test_what_rdflib_reads_we_read_alike(tmp_path, name, text):
    ours = read_back(tmp_path, name, text)
    theirs = rdflib.Graph()
    theirs += (quad[:3] for quad in rdflib.Dataset().parse(tmp_path / name, publicID=str(EX)).quads())
    assert len(ours) > 0
    assert isomorphic(ours, theirs)


def test_old_trig_with_a_dot_after_each_graph():
    text = "@prefix : <urn:> . # = {\n:g = { :a :p '''}\n.''' } .\n:h =\n{ :a :p <urn:x#=> . } ."
    assert [quad[2:] for quad in read("x.trig", text)] == [('"}\n."', "urn:g"), ("urn:x#=", "urn:h")]


def test_rdf_xml_saved_on_windows_is_no_change(tmp_path):
    text = rdf_xml("<e:p>one\ntwo</e:p><e:q e:p='one\ntwo'/>")
    (tmp_path / "1.rdf").write_bytes(text.encode())
    (tmp_path / "2.rdf").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    convert([("2020", tmp_path / "1.rdf"), ("2021", tmp_path / "2.rdf")], tmp_path / "history.nq")
    assert [time.year for time in Archive(tmp_path / "history.nq").times()] == [2020]


def test_json_ld_keeps_an_odd_iri_and_drops_a_direction():
    value = {"@value": "x", "@language": "ar", "@direction": "rtl"}
    document = {"@id": "http://doi.org/1[2]", "urn:p": value}
    assert read("x.jsonld", json.dumps(document)) == [("http://doi.org/1[2]", "urn:p", '"x"@ar', "")]
    with pytest.raises(SourceError, match=r"malformed IRI.*1\[2\]"):
        read("x.jsonld", json.dumps({**document, "unmapped": 1}))


TYPE_MAP = {
    "@context": {"@vocab": "urn:", "by": {"@container": "@type"}, "T": {"@context": {"p": "urn:q"}}},
    "by": {"T": {"inner": {"p": 1}}},
}
REFUSED = [
    ("x.rdf", "", "x.rdf is empty"),
    ("x.rdf", "\n", "x.rdf is empty"),
    ("x.jsonld", "", "x.jsonld is empty"),
    ("x.rdf", rdf_xml("<e:p>1</e:p>").removesuffix("</rdf:RDF>"), "x.rdf, line 4: .*cut off"),
    ("x.rdf", rdf_xml("stray<e:p/>"), "line 3: the text 'stray'"),
    ("x.rdf", rdf_xml("<e:p><e:A/><e:B/></e:p>"), "has a value already"),
    ("x.rdf", rdf_xml("<e:p rdf:resource='urn:a'>text</e:p>"), "the text 'text'"),
    ("x.rdf", rdf_xml("<e:p rdf:resource='urn:a> &lt;urn:g'/>"), "not a valid IRI"),
    ("x.rdf", rdf_xml("<e:p rdf:resource='a'/>"), "give a base"),
    ("x.rdf", rdf_xml("<e:p xml:lang='e n'/>"), "not a valid language tag"),
    ("x.rdf", rdf_xml("<e:p>&x;</e:p>", "<!DOCTYPE r [<!ENTITY x SYSTEM 'x.txt'>]>"), "never loaded"),
    ("x.rdf", rdf_xml("<e:p e:q='&x;'/>", "<!DOCTYPE r SYSTEM 'x.dtd'>"), "&x; is not declared"),
    ("x.ttl", "\n<!DOCTYPE html>\n<html lang='en'>", "a web page"),
    ("x.ttl", f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 1\n", "git lfs pull"),
    ("x.json", '{"name": "a package"}', "no @context maps"),
    ("x.json", '{"@context": {"@base": "http://a/./b"}, "@id": "c", "urn:p": 1}', "'.' and '..'"),
    ("x.jsonld", '// A note\n{"@id": "urn:a"}', "not valid JSON"),
    ("x.json", json.dumps(TYPE_MAP), "type map"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED, ids=[cause for *_, cause in REFUSED])
def test_a_refusal_names_the_file_and_the_cause(name, text, cause):
    with pytest.raises(SourceError, match=cause) as caught:
        read(name, text)
    assert str(caught.value).startswith(name)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("catalog.xml", '<catalog xmlns="urn:oasis"><uri name="a"/></catalog>', "not RDF/XML"),
        ("package.json", '{"name": "a"}', "no @context"),
        ("edit.txt", "Ontology(<urn:o>)", "functional syntax but is not named"),
    ],
)
def test_other_files_in_a_folder_are_passed_over_with_a_warning(tmp_path, name, text, said):
    (tmp_path / "history.nq").write_text(retitled().nquads())
    (tmp_path / name).write_text(text)
    with pytest.warns(HistoryWarning, match=f"{name}.*{said}"):
        assert titles(Archive(tmp_path).at()) == ["v2"]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("x.nt", content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name in ("a.nt", "b.nt"):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
        end = archive.offset + tarfile.BLOCKSIZE
    return buffer.getvalue()[:end]


def triples_of(graph):
    return graph.serialize(format="nt", encoding="utf-8")


def one_statement(graph):
    """Turtle shows a cut only within a statement."""
    values = ", ".join(value.n3() for value in graph.objects())
    return f"<{EX.a}> <{EX.p}> {values} .".encode()


WRITERS = {
    "x.rdf": lambda graph: graph.serialize(format="xml", encoding="utf-8").strip(),
    "x.owl": lambda graph: graph.serialize(format="pretty-xml", encoding="utf-8").strip(),
    "x.jsonld": lambda graph: graph.serialize(format="json-ld", encoding="utf-8").strip(),
    "x.trig": lambda graph: b"<urn:g> {\n" + triples_of(graph) + b"}",
    "x.ttl": one_statement,
    "x.nt.gz": lambda graph: gzip.compress(triples_of(graph)),
    "x.nt.bz2": lambda graph: bz2.compress(triples_of(graph)),
    "x.nt.xz": lambda graph: lzma.compress(triples_of(graph), preset=0),
    "x.zip": lambda graph: zipped(triples_of(graph)),
    "x.tar.gz": lambda graph: gzip.compress(tarred(triples_of(graph))),
    "x.tar": lambda graph: tarred(triples_of(graph)),
}


@given(
    name=st.sampled_from(list(WRITERS)),
    values=st.lists(st.text('aé漢<"\n ', max_size=4), min_size=1, max_size=3, unique=True),
)
def test_a_file_cut_at_any_byte_is_refused(name, values):
    graph = rdflib.Graph()
    graph += ((EX[str(n)], EX.p, rdflib.Literal(value)) for n, value in enumerate(values))
    content = WRITERS[name](graph)
    assert {quad[2] for quad in read(name, content)} == {f'"{value}"' for value in values}
    for size in range(1, len(content)):
        with pytest.raises(SourceError, match=name):
            read(name, content[:size])
