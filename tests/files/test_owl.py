"""OWL's own syntaxes and OBO. The oracle is the RDF that the OWL API made of the same small ontologies."""

import warnings
from pathlib import Path
from random import Random

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import OWL, RDF, RDFS, BNode, Namespace
from support.command import command
from support.git import Repository

from rdflib_timetravel import Archive, Git, HistoryWarning, Recorder, SourceError, convert
from rdflib_timetravel._files import syntaxes

FOLDER = Path(__file__).with_name("ontologies")
FARM = Namespace("https://example.org/farm#")
OBO = Namespace("http://purl.obolibrary.org/obo/")
NAMES = ["farm.ofn", "farm.owx", "farm.omn", "farm.obo"]
UNORDERED = {OWL.intersectionOf, OWL.unionOf, OWL.members, OWL.oneOf, OWL.disjointUnionOf, OWL.hasKey}
each_syntax = pytest.mark.parametrize("name", NAMES)


def text_of(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def read(folder, name, content):
    """The graph that a conversion makes of one file."""
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "history.nq").unlink(missing_ok=True)
    convert([("2020", folder / name)], folder / "history.nq")
    return rdflib.Graph() + Archive(folder / "history.nq", blank_nodes="restore").at()


def statements(graph):
    """Each statement, with its blank nodes spelt out. A list that stands for a set is one."""

    def spelt(node, predicate=None):
        if not isinstance(node, BNode):
            return node
        if (node, RDF.first, None) in graph:
            items = [spelt(item) for item in graph.items(node)]
            return frozenset(items) if predicate in UNORDERED else tuple(items)
        pairs = [
            (OWL.members if p == OWL.distinctMembers else p, o) for p, o in graph.predicate_objects(node)
        ]
        return frozenset((p, spelt(o, p)) for p, o in pairs)

    named = {(s, p, spelt(o, p)) for s, p, o in graph if not isinstance(s, BNode)}
    roots = {s for s in graph.subjects() if isinstance(s, BNode) and (None, None, s) not in graph}
    return named | {spelt(root) for root in roots}


@pytest.mark.parametrize("name", ["farm.ofn", "farm.owx"])
def test_every_kind_of_axiom_is_read_as_the_owl_api_reads_it(tmp_path, name):
    truth = statements(rdflib.Graph().parse(FOLDER / "owl-api-functional.ttl"))
    assert len(truth) == 100
    assert statements(read(tmp_path, name, text_of(name))) == truth


def test_obo_is_read_as_the_owl_api_reads_it_but_for_what_that_drops(tmp_path):
    truth = statements(rdflib.Graph().parse(FOLDER / "owl-api-obo.ttl"))
    ours = statements(read(tmp_path, "farm.obo", text_of("farm.obo")))
    assert len(ours & truth) == 185

    def names(some):
        return sorted(" ".join(term.rpartition("/")[2].rpartition("#")[2] for term in each) for each in some)

    # The OWL API does not apply an idspace in the header, and gives a term that is only mentioned a type.
    assert names(truth - ours) == [
        "FARM_11 type Class",
        "ex_licence type AnnotationProperty",
        "ex_title type AnnotationProperty",
        "farm.owl ex_licence licence",
        "farm.owl ex_title The farm",
    ]
    assert {"eats hasAlternativeId FARM:21", "seen_in subPropertyOf note"} < set(names(ours - truth))
    assert len(ours - truth) == 7


def test_manchester_syntax_says_the_same_as_functional_syntax(tmp_path):
    functional, manchester = (statements(read(tmp_path, name, text_of(name))) for name in NAMES[::2])
    # The one file has a float, and the other has five statements that were left out of the first.
    assert {predicate for _, predicate, _ in manchester - functional} == {FARM.measure}
    assert (len(functional - manchester), len(functional & manchester)) == (5, 95)


@each_syntax
def test_line_ends_a_byte_order_mark_and_the_name_make_no_difference(tmp_path, name):
    text = text_of(name)
    graph = read(tmp_path, name, text)
    assert any("Crème fraîche" in value for value in graph.objects())
    comment = {"farm.owx": "<!-- é ( -->", "farm.obo": "! é ["}.get(name, '# é ( "')
    for other_name, content in [
        (name, text.replace("\n", "\r\n")),
        (name, "\N{BYTE ORDER MARK}" + text),
        (name, f"{text}\n{comment}\n"),
        ("farm.obo" if name == "farm.obo" else "farm.owl", text),
    ]:
        assert set(read(tmp_path, other_name, content)) == set(graph)


def test_reordering_axioms_changes_nothing(tmp_path):
    lines = text_of("farm.ofn").splitlines()
    places = [
        n for n, line in enumerate(lines) if line.startswith(("SubClassOf(:Cow O", "Disjoint", "Equiv"))
    ]
    shuffled = list(lines)
    for place, other in zip(places, Random(1).sample(places, len(places)), strict=True):
        shuffled[place] = lines[other]
    text = "\n".join(shuffled).replace("ObjectUnionOf(:Hay :Grass)", "ObjectUnionOf(:Grass :Hay)")
    assert set(read(tmp_path, "farm.ofn", text)) == set(read(tmp_path, "farm.ofn", text_of("farm.ofn")))


@each_syntax
@given(data=st.data())
def test_a_file_that_is_cut_at_any_byte_is_refused_or_read_as_far_as_it_goes(tmp_path_factory, name, data):
    """OBO and Manchester syntax have no closing mark, so a file of theirs that ends between two clauses is whole."""
    content = (FOLDER / name).read_bytes()
    last = {"farm.ofn": content.rindex(b")"), "farm.owx": content.rfind(b"</Ontology>") + 10}.get(name)
    size = data.draw(st.integers(1, last or len(content)))
    folder = tmp_path_factory.mktemp("cut")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HistoryWarning)
            graph = read(folder, name, content[:size])
    except SourceError as error:
        assert name in str(error)  # noqa: PT017
    else:
        assert last is None
        assert len(graph) <= len(read(folder, name, content))


def test_an_ontology_can_be_recorded(tmp_path):
    Recorder(tmp_path / "store.nq").replace(FOLDER / "farm.ofn")
    assert (FARM.Cow, RDFS.subClassOf, FARM.Animal) in Archive(tmp_path / "store.nq").at()


def test_a_term_of_obo_in_git_is_named_by_its_identifier_or_its_label(tmp_path):
    repository = Repository(tmp_path / "repository")
    repository.commit(2020, {"farm.obo": text_of("farm.obo")})
    repository.commit(2021, {"farm.obo": text_of("farm.obo").replace("name: cow\n", "name: dairy cow\n")})
    assert str(Archive(Git(repository.path)).at("2020").value(OBO.FARM_2, RDFS.label)) == "cow"
    for term in ("FARM:2", "dairy cow"):
        assert '+ rdfs:label "dairy cow"' in command("diff", "--from=HEAD~", term, cwd=repository.path).out


def test_without_the_extra_such_a_file_is_named_and_fails_a_check(tmp_path, monkeypatch):
    monkeypatch.setattr(syntaxes, "find_spec", lambda name: None)
    repository = Repository(tmp_path / "repository")
    repository.commit(2020, {"farm.omn": text_of("farm.omn"), "other.ttl": "<urn:a> <urn:b> <urn:c> ."})
    repository.commit(2021, {"farm.omn": text_of("farm.omn") + "\nClass: :Hen\n"})
    ran = command("diff", "--from=HEAD~", "--exit-code", cwd=repository.path)
    assert ran.status == 2
    assert "farm.omn" in ran.err
    assert "[owl]" in ran.err
