"""The update parser, against rdflib's. `--hypothesis-profile long` fuzzes for longer."""

import re

import pyoxigraph
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from rdflib import RDF, XSD
from rdflib.plugins.sparql import prepareUpdate
from support.oracle import EX

from rdflib_timetravel._ocdm.entries import to_blocks
from rdflib_timetravel._ocdm.scope import Scope, object_key
from rdflib_timetravel._ocdm.terms import from_node, literal, to_node
from rdflib_timetravel._ocdm.updates import is_plain, read_update, write_update
from rdflib_timetravel._sources.sparql.update_filter import contains_filter, two_pass_filter

MANY = settings(max_examples=settings().max_examples * 12)
GAPS = st.sampled_from([" ", " ", "\n", "\r\n ", ' # } " <\n'])
# rdflib turns a raw tab into spaces, and expands a backslash and "u" before it parses.
TEXT = st.text("ab é😀\"'\\\n{}<>#;.@^", max_size=6)
# It also keeps the backslash in a prefixed name, and strays from RFC 3986 on odd relative IRIs and bases.
MISREAD_BY_RDFLIB = re.compile(r"\\[.;-]|<(?!https://example\.org/|http://www\.|[\w.-]*>)[^\s>]*>")


def keyword(word):
    return st.sampled_from([word, word, word.lower(), word.title()])


@st.composite
def iris(draw, plain):
    name = draw(st.sampled_from(["a", "title", "b.c", "é", "graph", "x-1"]))
    forms = [f"<{EX}{name}>", f"e:{name}", f":{name}", f"<{name}>", f"<{EX}\\U{ord(name[0]):08X}{name[1:]}>"]
    return forms[0] if plain else draw(st.sampled_from(forms))


@st.composite
def objects(draw, plain):
    kind = draw(st.integers(0, 3))
    if kind == 0:
        return draw(iris(plain))
    if kind == 1 and not plain:
        return draw(st.sampled_from(["7", "-7", "1.5", ".5", "1e3", "1.0E-2", "true", "false", "()"]))
    mark = '"' if plain else draw(st.sampled_from(['"', "'", '"""', "'''"]))
    text = draw(TEXT).replace("\\", "\\\\").replace(mark[0], "\\" + mark[0])
    text = text.replace("\n", "\\n") if len(mark) == 1 else text
    return (
        mark
        + text
        + mark
        + draw(st.sampled_from(["", "@en", "@en-GB", f"^^<{XSD.string}>", f"^^<{EX.type}>"]))
    )


@st.composite
def updates(draw):
    plain = draw(st.booleans())

    def some(make, separator):
        return [token for _ in range(draw(st.integers(1, 2))) for token in (separator, *make())][1:]

    def predicate():
        verb = draw(iris(plain) if plain else iris(plain) | st.just("a"))
        return [verb, draw(objects(plain))] if plain else [verb, *some(lambda: [draw(objects(plain))], ",")]

    def triples():
        subject = some(lambda: [draw(iris(plain)), *(predicate() if plain else some(predicate, ";"))], ".")
        return subject + ["."] * draw(st.booleans())

    def word(text):
        return text if plain else draw(keyword(text))

    def operation():
        body = triples() * draw(st.booleans())
        for _ in range(draw(st.integers(0, 2))):
            body += [word("GRAPH"), draw(iris(plain)), "{", *triples(), "}"] + ["."] * (
                not plain and draw(st.booleans())
            )
        return [word(draw(st.sampled_from(["INSERT", "DELETE"]))), word("DATA"), "{", *body, "}"]

    prologue = (
        [] if plain else [word("BASE"), f"<{EX}>", word("PREFIX"), "e:", f"<{EX}>", "PREFIX", ":", f"<{EX}x>"]
    )
    return "".join(token + (" " if plain else draw(GAPS)) for token in prologue + some(operation, ";"))


def by_rdflib(text):
    return [
        (
            operation.name == "InsertData",
            {(*map(from_node, t), "") for t in operation.triples or ()}
            | {
                (*map(from_node, t), str(g))
                for g, triples in (operation.quads or {}).items()
                for t in triples
            },
        )
        for operation in prepareUpdate(text).algebra
    ]


def by_us(text):
    return [
        (inserts, {(s, p, from_node(to_node(o)), g) for s, p, o, g in quads})
        for inserts, quads in read_update(text)
    ]


@MANY
@given(updates())
def test_any_spelling_reads_as_in_rdflib(text):
    assert by_us(text) == by_rdflib(text)


@MANY
@given(updates())
def test_searches_pass_every_update_that_matters(text):
    store = pyoxigraph.Store()
    store.add(pyoxigraph.Quad(*[pyoxigraph.NamedNode(EX.a)] * 2, pyoxigraph.Literal(text)))
    for _, p, o, _ in [quad for operation in read_update(text) for quad in operation.quads]:
        scope = Scope(None, p, frozenset([object_key(o)]))
        for update_filter in (two_pass_filter, contains_filter):
            assert store.query(f"ASK {{ ?s ?p ?u {update_filter(scope)} }}"), scope
        assert not is_plain(text) or all(any(needle in text for needle in group) for group in scope.needles())


@MANY
@given(updates(), st.data())
def test_a_mangled_update_is_refused_or_read_as_rdflib_reads_it(text, data):
    start = data.draw(st.integers(0, len(text)))
    mangled = (
        text[:start]
        + data.draw(st.text('"<>{}\\.; ', max_size=1))
        + text[start + data.draw(st.sampled_from([0, 1, 9999])) :]
    )
    assume(not MISREAD_BY_RDFLIB.search(mangled))
    try:
        ours = by_us(mangled)
    except ValueError:
        return
    try:
        theirs = by_rdflib(mangled)
    except Exception:  # noqa: BLE001 - we accept the separators of old writers, which rdflib does not
        return
    assert ours == theirs


@MANY
@given(st.text() | st.text('\\uU0041"\t'))
def test_what_we_write_reads_back_here_and_in_rdflib(text):
    quads = [(str(EX.a), str(EX.p), literal(text), graph) for graph in ("", str(EX.g))]
    written = write_update(to_blocks(quads), to_blocks(quads[:1]))
    assert by_us(written) == by_rdflib(written) == [(False, set(quads)), (True, set(quads[:1]))]


def test_spellings_that_rdflib_misreads():
    triple = f"<{EX.a}> <{RDF.value}>"
    assert read_update(f'\\u0049NSERT DATA {{ {triple} "a\tb" }}')[0].quads[0][2] == literal("a\tb")
    assert read_update(f"PREFIX : <{EX}> INSERT DATA {{ {triple} :b\\.c }}")[0].quads[0][2] == f"{EX}b.c"
    assert read_update(f"BASE <app://h/> INSERT DATA {{ {triple} <b> }}")[0].quads[0][2] == "app://h/b"
    assert read_update(f"INSERT DATA {{ {triple} TRUE, 007 }}")[0].quads[1][2] == literal(
        "007", str(XSD.integer)
    )
    assert read_update(f'INSERT DATA {{ {triple} "\\\\u0041\\uD83D\\uDE00" }}')[0].quads[0][2] == literal(
        "\\u0041😀"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DROP ALL", "DROP cannot be undone"),
        ("INSERT DATA {} ; load <urn:x>", "LOAD cannot be undone"),
        ("DELETE WHERE { ?s ?p ?o }", "DELETE WHERE cannot"),
        ("INSERT { <a:a> <a:a> 1 } WHERE {}", r"INSERT \.\.\. WHERE cannot"),
        ("INSERT DATA { ?s <a:a> 1 }", "unexpected"),
        ("INSERT DATA { <a> <b> <c> }", "relative"),
        ("INSERT DATA { e:a e:b e:c }", "prefix"),
        ("INSERT DATA { GRAPH <a:a> { <a:a> <a:a> 1 }", "cut off"),
        ("INSERT DATA { <a:a> <a:a> " + "(" * 200, "nests deeper"),
        ("INSERT DATA { <a:a> <a:a> 1 . <:> <:> <:> }", "."),
    ],
)
def test_anything_else_is_refused_by_name(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_update(text)


@pytest.mark.parametrize("unit", ['"', '"""a', "<a:", "\\", "{", "a.", "1", " ", "#", "<a:a> <a:a> <a:a> ."])
def test_long_junk_ends_in_an_error(unit):
    """With any backtracking, a megabyte would not finish. The benchmark measures the growth."""
    with pytest.raises(ValueError, match="."):
        read_update("INSERT DATA { " + unit * (2**19 // len(unit)))
