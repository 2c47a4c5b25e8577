"""Diffs and release notes that the editor of an ontology can read."""

import json
from itertools import pairwise

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rdflib import OWL, RDF, BNode, Literal
from support.command import command
from support.oracle import EX

from rdflib_timetravel import Archive, Delta, convert
from rdflib_timetravel._readable.entity_diffs import by_entity
from rdflib_timetravel._readable.names import Names, rdflib_prefixes
from rdflib_timetravel._readable.statements import nested_statements
from rdflib_timetravel._readable.text import diff_lines, heading

PREFIXES = {**rdflib_prefixes(), "": str(EX)}
PROLOGUE = "".join(f"@prefix {prefix}: <{iri}> .\n" for prefix, iri in PREFIXES.items())


def graph_of(turtle):
    return rdflib.Graph().parse(data=PROLOGUE + turtle, format="turtle")


@pytest.fixture
def history(tmp_path):
    def write(old, new):
        versions = []
        for year, turtle in (("2020", old), ("2021", new)):
            (tmp_path / f"{year}.ttl").write_text(PROLOGUE + ":kept a :Thing . " + turtle, encoding="utf-8")
            versions.append((year, tmp_path / f"{year}.ttl"))
        convert(versions, tmp_path / "history.nq")
        return tmp_path / "history.nq"

    return write


def text_of(delta, before, after):
    names = Names(PREFIXES, [after, before])
    lines = []
    for diff in by_entity(delta, before, after):
        lines += [heading(diff, names), *map(str, diff_lines(diff, names))]
    return lines


@pytest.fixture
def lines(history):
    def between(old, new):
        archive = Archive(history(old, new))
        return text_of(archive.diff("2020", "2021"), archive.at("2020"), archive.at("2021"))

    return between


@pytest.fixture
def notes(history):
    def between(old, new, form):
        ran = command("diff", "-d", history(old, new), "--from=2020", f"--prefix=={EX}", "--format", form)
        assert (ran.status, ran.err) == (0, "")
        return ran.out

    return between


def some(filler):
    return f"[ a owl:Restriction ; owl:onProperty :p ; owl:someValuesFrom {filler} ]"


def axiom(target, note):
    return f"""[] a owl:Axiom ; owl:annotatedSource :A ; owl:annotatedProperty rdfs:subClassOf ;
        owl:annotatedTarget {target} ; rdfs:comment "{note}" ."""


def test_a_restriction_is_inline_under_its_class_with_labels_for_codes(lines):
    rest = f':GO_1 rdfs:label "cell"@en, "Zelle"@de . :Other rdfs:subClassOf {some(":B")} .'
    assert lines(
        f":A rdfs:subClassOf {some(':B')} . {rest}", f":A rdfs:subClassOf {some(':GO_1')} . {rest}"
    ) == [
        ":A",
        f"- rdfs:subClassOf {some(':B')}",
        "+ rdfs:subClassOf " + some(":GO_1 'cell'"),
    ]


def test_an_axiom_stands_with_the_triple_that_it_annotates(lines):
    triple = ":A rdfs:subClassOf :B ."
    assert lines("", triple + axiom(":B", "why")) == [":A", '+ rdfs:subClassOf :B {| rdfs:comment "why" |}']
    assert lines(triple + axiom(":B", "why"), triple + axiom(":B", "because")) == [
        ":A",
        '- annotation of rdfs:subClassOf :B {| rdfs:comment "why" |}',
        '+ annotation of rdfs:subClassOf :B {| rdfs:comment "because" |}',
    ]


def test_a_restriction_that_only_gained_an_axiom_is_not_shown_as_changed(lines):
    triple = ":A rdfs:subClassOf _:r . _:r owl:onProperty :p ."
    assert lines(triple, triple + axiom("_:r", "why")) == [
        ":A",
        '+ annotation of rdfs:subClassOf [ owl:onProperty :p ] {| rdfs:comment "why" |}',
    ]


def test_an_edit_in_a_list_of_5000_shows_as_that_edit():
    items = " ".join(f":n{number}" for number in range(5000))
    before, after = (graph_of(f":A :items ( {text} ) .") for text in (items, items.replace(":n2500", ":new")))
    removed, added = (frozenset((*triple, None) for triple in graph) for graph in (before, after))
    shown = text_of(Delta(added, removed), before, after)
    assert [line for line in shown if line[0] in "+-"] == ["-     :n2500", "+     :new"]
    assert len(shown) < 40


def test_order_counts_as_an_edit_only_where_it_has_a_meaning(lines):
    old = ":A owl:equivalentClass [ owl:unionOf (:B :C) ] . :p owl:propertyChainAxiom (:B :C) ."
    assert lines(old, old.replace(":B :C", ":C :B")) == [
        ":A",
        "~ owl:equivalentClass: the same members, in another order",
        ":p",
        "- owl:propertyChainAxiom ( :B :C )",
        "+ owl:propertyChainAxiom ( :C :B )",
    ]


def test_a_word_changed_in_a_long_text_is_easy_to_find(lines):
    text = " ".join(f"word{number}" for number in range(100))
    _, old, new = lines(f':A :note "{text}" .', f':A :note "{text.replace("word50", "other")}" .')
    assert "[...] word44 word45 word46 word47 word48 word49 word50 word51" in old
    assert new == "+" + old[1:].replace("word50", "other")


def test_a_cycle_and_a_blank_node_that_hangs_from_nothing_are_shown(lines):
    shown = lines("", "_:a :next _:b . _:b :next _:a . [] a owl:AllDisjointClasses ; owl:members (:A :B) .")
    assert shown[1:] == [
        f"+ :next [ :next {shown[0]} ]",
        "(blank nodes that belong to no entity)",
        "+ [ a owl:AllDisjointClasses ; owl:members ( :A :B ) ]",
    ]


def test_an_update_inside_a_blank_node_is_shown_under_its_entity():
    before = graph_of(f":A rdfs:subClassOf {some(':B')} .")
    node = before.value(EX.A, rdflib.RDFS.subClassOf)
    after = before + rdflib.Graph()
    after.set((node, OWL.someValuesFrom, EX.C))
    added, removed = (frozenset([(node, OWL.someValuesFrom, value, None)]) for value in (EX.C, EX.B))
    assert text_of(Delta(added, removed), before, after) == [
        ":A",
        f"- rdfs:subClassOf {some(':B')}",
        f"+ rdfs:subClassOf {some(':C')}",
    ]


BLANK = st.sampled_from([BNode(name) for name in "abcde"])
PREDICATES = [RDF.first, RDF.rest, EX.p, OWL.annotatedSource, OWL.annotatedProperty, OWL.annotatedTarget]
AXIOM = [(RDF.type, OWL.Axiom), (OWL.annotatedSource, EX.a), (OWL.annotatedProperty, EX.p), (EX.p, EX.a)]
TRIPLES = st.tuples(
    BLANK | st.just(EX.a), st.sampled_from(PREDICATES), BLANK | st.sampled_from([EX.a, RDF.nil])
)


@given(st.sets(TRIPLES, max_size=10), st.lists(st.tuples(BLANK, BLANK), max_size=2))
def test_nesting_loses_no_quad(triples, axioms):
    for node, target in axioms:
        triples |= {(node, *pair) for pair in [*AXIOM, (OWL.annotatedTarget, target)]}
    quads = {(*triple, None) for triple in triples}
    described = nested_statements(quads).values()
    assert {quad for statements in described for statement in statements for quad in statement.quads} == quads


def test_nesting_thousands_deep_does_not_overflow_the_stack():
    nodes = [EX.a, *[BNode() for _ in range(1500)]]
    added = frozenset((node, EX.p, inner, None) for node, inner in pairwise(nodes))
    shown = text_of(Delta(added, frozenset()), rdflib.Graph(), rdflib.Graph())
    assert "".join(shown).count(":p ") == 1500


OLD = """:Gone a owl:Class . :Old a owl:Class . :n1 skos:prefLabel "Colour"@en, "Farbe"@de ; skos:broader :Gone ."""
NEW = """:New a owl:Class ; rdfs:comment "A new one." . :Old a owl:Class ; owl:deprecated true ; rdfs:seeAlso :New .
    :n1 skos:prefLabel "Color"@en, "Farbe"@de ; skos:broader :New ."""
NOTES = """\
# Changes from 2020 to now

Entities: 1 added, 1 removed, 1 deprecated, 1 relabelled, 1 with other changes.

## Added

- `:New` (`owl:Class`): A new one.

## Removed

- `:Gone` (`owl:Class`)

## Deprecated

- `:Old`
  ```diff
  + rdfs:seeAlso :New
  ```

## Relabelled

- `:n1`: "Colour" is now "Color" (`skos:prefLabel`, en)

## Other changes

### `:n1` "Color"

```diff
- skos:broader :Gone
+ skos:broader :New
```
"""


def test_release_notes_in_markdown(notes):
    assert notes(OLD, NEW, "markdown") == NOTES
    assert notes(OLD, OLD, "markdown").endswith("\nNothing changed.\n")


def test_release_notes_in_json(notes):
    found = json.loads(notes(OLD, NEW + ":n1 :p ( [ :q 1 ] ) .", "json"))
    kinds = {"added": EX.New, "removed": EX.Gone, "deprecated": EX.Old, "relabelled": EX.n1, "changed": EX.n1}
    for kind, entity in kinds.items():
        assert [item["entity"] for item in found[kind]] == [str(entity)]
    assert (found["relabelled"][0]["before"], found["relabelled"][0]["after"]) == ("Colour", "Color")
    one = {"type": "literal", "value": "1", "datatype": str(rdflib.XSD.integer)}
    nested = {"type": "bnode", "properties": [{"predicate": str(EX.q), "object": one}]}
    assert {"predicate": str(EX.p), "object": {"type": "list", "items": [nested]}} in found["changed"][0][
        "added"
    ]


def test_a_change_of_namespace_is_one_item(notes):
    old = "".join(f"<{EX}old/c{number}> a owl:Class ." for number in range(12))
    text = notes(old, old.replace("old/", "new/") + ":New a owl:Class .", "markdown")
    assert "Entities: 12 moved, 1 added." in text
    assert f"removed from `{EX}old/` and added to `{EX}new/`" in text


def test_a_change_of_namespace_hides_no_other_change(notes):
    old = "".join(f"<{EX}old/c{n}> rdfs:subClassOf [ owl:unionOf ( <{EX}old/c0> :x ) ] ." for n in range(12))
    old += f":user a <{EX}old/c1> ."
    new = old.replace("old/", "new/") + f"<{EX}new/c3> a :Special . <{EX}new/c4> owl:deprecated true ."
    text = notes(old, new, "markdown")
    assert "Entities: 12 moved, 1 deprecated, 1 with other changes." in text
    assert [line for line in text.splitlines() if line.startswith("+")] == ["+ rdf:type :Special"]


@pytest.mark.parametrize(
    "label",
    [
        "<script>x</script> &amp; <!--",
        "[a](javascript:x) ![b](c) *d* _e_ ~~f~~ `g` | \\",
        "x\n```\n# h\n- i #",
    ],
)
def test_labels_stay_text_in_markdown(notes, label):
    text = Literal(label).n3()
    old = f':n1 rdfs:label "plain" . :n2 rdfs:label {text} .'
    new = f":n1 rdfs:label {text} ; :p {text} . :n3 rdfs:label {text} ; rdfs:comment {text} ."
    tokens = MarkdownIt().enable(["strikethrough", "table"]).parse(notes(old, new, "markdown"))
    blocks = [token.type for token in tokens]
    assert (blocks.count("heading_open"), blocks.count("list_item_open"), blocks.count("fence")) == (6, 3, 1)
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text", "code_inline"}
    assert sum(child.content.count(" ".join(label.split())) for child in inline) >= 4


def test_the_exit_status_can_say_whether_anything_changed(history):
    diff = ["diff", "-d", history(OLD, NEW), "--exit-code"]
    assert command(*diff, "--from=2020").status == 1
    assert command(*diff, "--from=2021").status == 0
    assert command(*diff, "--from=2020", EX.kept).status == 0
    assert command(*diff, "--from=2020", EX.typo).status == 2
    assert command(*diff, "--from=yesterday").status == 2
    assert command(*diff[:-1], "--from=2020").status == 0
