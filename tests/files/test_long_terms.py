"""A term of any length is read, in every syntax that we write."""

import gzip
import json
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyoxigraph import RdfFormat, parse
from rdflib import Literal, URIRef

from rdflib_timetravel import Archive, SourceError, convert
from rdflib_timetravel._files.file_reader import FileReader
from rdflib_timetravel._ocdm import long_terms
from rdflib_timetravel._ocdm.nquads import print_lines, read_line
from rdflib_timetravel._ocdm.updates import read_update

A, P = URIRef("urn:x:a"), URIRef("urn:x:p")
PAST_THE_LIMIT = "é" + "a" * 2**24


def read(path):
    return [quad for batch in FileReader([path]).batches() for quad in batch]


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("x.nq", '<urn:x:a> <urn:x:p> "%s\\n\\""@en .\n'),
        ("x.trig", "# it's\n{ <urn:x:a> <urn:x:p> '''%s\n\"'''@en }"),
        ("x.jsonld", '{"@id": "urn:x:a", "urn:x:p": {"@value": "%s\\n\\"", "@language": "en"}}'),
    ],
)
def test_a_string_past_the_parsers_limit_is_read(tmp_path, name, template):
    (tmp_path / name).write_text(template % PAST_THE_LIMIT, encoding="utf-8")
    assert read(tmp_path / name) == [(str(A), str(P), f'"{PAST_THE_LIMIT}\n""@en', "")]


def test_an_update_in_shorthand_may_hold_one():
    (operation,) = read_update(f"PREFIX : <urn:x:> INSERT DATA {{ :a :p '{PAST_THE_LIMIT}' }}")
    assert operation.quads == [(str(A), str(P), f'"{PAST_THE_LIMIT}"', "")]


@pytest.mark.parametrize("indexed", [False, True])
def test_a_history_whose_update_passes_the_limit_opens(tmp_path, indexed):
    values = {"2020": "a" * 9_000_000, "2021": "b" * 9_000_000}
    for year, value in values.items():
        (tmp_path / f"{year}.nt").write_text(f'<{A}> <{P}> "{value}" .')
    convert([(year, tmp_path / f"{year}.nt") for year in values], tmp_path / "history.nq")
    packed = tmp_path / "packed.nq.gz"
    packed.write_bytes(gzip.compress((tmp_path / "history.nq").read_bytes(), 1))
    archive = Archive(packed, index=tmp_path / "index" if indexed else False)
    for year, value in values.items():
        assert set(archive.at(year)) == {(A, P, Literal(value))}


def test_an_error_after_a_long_string_names_its_own_line(tmp_path):
    lines = "a" * 2**20 + "\n" * 7
    (tmp_path / "x.ttl").write_text(f'<{A}> <{P}> """{lines}""" .\n<{A}> <{P}> oops .')
    with pytest.raises(SourceError, match=r"x\.ttl, line 9"):
        read(tmp_path / "x.ttl")


@pytest.mark.parametrize("end", ["", '\\q" .'])
def test_a_long_string_that_is_cut_off_or_malformed_is_refused(tmp_path, end):
    (tmp_path / "x.nq").write_text(f'<{A}> <{P}> "{PAST_THE_LIMIT}{end}', encoding="utf-8")
    with pytest.raises(SourceError, match="malformed or never closed"):
        read(tmp_path / "x.nq")


TEXTS = st.text("\"'\\\n\r#<>ué😀 a", max_size=24)
QUOTES = {RdfFormat.N_QUADS: ['"'], RdfFormat.TRIG: ['"', "'", '"""', "'''"]}


def string(text, quotes):
    text = text.replace("\\", "\\\\")
    if len(quotes) == 1:
        text = text.replace("\n", "\\n").replace("\r", "\\r").replace(quotes, "\\" + quotes)
    else:
        text = text.replace(quotes, ("\\" + quotes[0]) * 3) + "."
    return quotes + text + quotes


@st.composite
def documents(draw):
    syntax = draw(st.sampled_from([RdfFormat.N_QUADS, RdfFormat.TRIG, RdfFormat.JSON_LD]))
    texts = draw(st.lists(TEXTS, max_size=5))
    if syntax == RdfFormat.JSON_LD:
        return syntax, json.dumps({"@id": "u:a", "u:p": [*texts, {"@type": "@json", "@value": texts}]})
    rows = []
    for text in texts:
        iri = "u:" + draw(st.text("a'", max_size=20)) + "#"
        comment = draw(st.text("\"'<a", max_size=20))
        rows.append(f"<{iri}> <u:p> {string(text, draw(st.sampled_from(QUOTES[syntax])))} . #{comment}")
    return syntax, "\n".join(rows)


@given(documents(), st.integers(9, 30), st.integers(1, 40))
def test_stand_ins_change_nothing_wherever_the_chunks_end(document, long_term, chunk_size):
    syntax, text = document
    content = text.encode()
    chunks = [content[start : start + chunk_size] for start in range(0, len(content), chunk_size)]
    terms = long_terms.LongTerms(syntax)
    with mock.patch.object(long_terms, "LONG_TERM", long_term):
        shortened = b"".join(terms.shorten_chunks(chunks))
    restored = terms.restore(print_lines(parse(shortened, syntax)))
    assert list(map(read_line, restored)) == list(map(read_line, print_lines(parse(content, syntax))))
