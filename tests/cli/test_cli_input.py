"""Entities, moments and queries as people type them, and tables as they read them."""

import pytest
from rdflib import SDO, Literal, URIRef
from support.command import command
from support.oracle import EX
from support.shell import PLANETS

from rdflib_timetravel.testing import History

PLACE = URIRef("geo:48.2,16.4")


@pytest.fixture
def data(tmp_path):
    history = History()
    entities = (SDO.Person, EX.a, PLACE)
    history.commit("2020", add=[(entity, EX.title, Literal("one\ttwo")) for entity in entities])
    history.write(tmp_path / "history.nq")
    return f"--data={tmp_path / 'history.nq'}"


@pytest.mark.parametrize("arguments", [["show"], ["log"], ["blame"], ["diff", "--from=2019"]], ids=" ".join)
def test_every_command_takes_a_prefixed_entity(data, arguments):
    for source, name, iri in (
        ([data], "schema:Person", SDO.Person),
        (["-d", PLANETS], ":pluto", "https://example.org/pluto"),
        ([data, f"--prefix=schema={EX}"], "schema:a", EX.a),
    ):
        ran = command(*arguments, *source, name)
        assert (ran.status, ran.err) == (0, "")
        assert ran == command(*arguments, *source, iri)


@pytest.mark.parametrize("declaration", ["e={}", "e:={}", "e: <{}>", "e=<{}>"])
def test_a_prefix_is_declared_in_any_usual_way(data, declaration):
    assert "creation" in command("log", data, "--prefix", declaration.format(EX), "e:a").out


def test_a_prefix_that_cannot_be_read_is_named(data):
    ran = command("log", data, "--prefix", "e", "e:a")
    assert ran.status == 2
    assert "--prefix takes NAME=IRI" in ran.err


def test_an_iri_whose_scheme_is_also_a_prefix_still_means_itself(data):
    assert command("show", data, "--format=nt", PLACE).out.startswith(f"<{PLACE}> ")


def test_a_name_with_no_prefix_is_looked_for_in_every_namespace(data):
    assert command("log", data, ":Person") == command("log", data, SDO.Person)
    assert ":Nobody is unknown" in command("log", data, ":Nobody").err


@pytest.mark.parametrize(
    "arguments", [["show"], ["log"], ["blame"], ["diff", "--from=2019", "--format=text"]], ids=" ".join
)
def test_a_mistyped_entity_is_unknown_and_not_unchanged(data, arguments):
    ran = command(*arguments, data, EX.typo)
    assert (ran.status, ran.err) == (0, f"note: <{EX.typo}> is unknown: this history has no such entity\n")
    assert "declare it with --prefix shcema=IRI" in command(*arguments, data, "shcema:Person").err


def test_a_known_entity_can_be_unchanged(data):
    assert command("diff", data, "--from=2021", "--format=text", EX.a).err == "note: nothing changed\n"


def test_now_is_a_moment(data):
    assert command("show", data, "--at=now") == command("show", data)
    assert command("diff", data, "--from=2019", "--to=NOW") == command("diff", data, "--from=2019")


def test_a_query_takes_the_source_s_prefixes_and_the_user_s():
    query = ["query", "-d", PLANETS, "--format=csv"]
    assert command(*query, "SELECT ?n { :pluto :name ?n }").out.split() == ["n", "Pluto"]
    assert command(*query, "--prefix=p=https://example.org/", "ASK { p:pluto a p:Planet }").out == "false\n"
    assert command(*query, "PREFIX : <urn:other:> ASK { :pluto ?p ?o }").out == "false\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"], ids=repr)
def test_a_query_has_any_line_ends_and_keeps_its_tabs(data, tmp_path, line_end):
    lines = ["# It's a comment", "SELECT (COUNT(*) AS ?n) {", '\t?s ?p "one\ttwo" # "another', "}"]
    (tmp_path / "count.rq").write_bytes(line_end.join(lines).encode())
    assert command("query", data, "-f", tmp_path / "count.rq").out.split() == ["?n", "3"]


@pytest.mark.parametrize(
    "arguments", [["log"], ["query", "--from=2005", "SELECT * { ?s ?p ?o }"]], ids=lambda words: words[0]
)
def test_a_table_breaks_no_word_at_80_columns(arguments):
    narrow, wide = (command(*arguments, "-d", PLANETS, "--format=table", columns=n).out for n in (80, 400))
    assert max(map(len, narrow.splitlines())) <= 80
    _header, _rule, cells = wide.split("\n", 2)
    assert set(cells.split()) <= set(narrow.split())


def test_prose_is_wrapped_inside_its_column():
    query = f"SELECT * {{ VALUES (?n ?text) {{ (1 '{'word ' * 30}') }} }}"
    lines = command("query", "-d", PLANETS, query, terminal=True, columns=80).out.splitlines()
    assert [line.split() for line in lines[2:]] == [["1", *["word"] * 15], ["word"] * 15]
