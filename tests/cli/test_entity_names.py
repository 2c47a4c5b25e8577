"""A term can be given by its OBO identifier, or by a label that only it has."""

import pytest
from rdflib import DCTERMS, RDFS, BNode, Graph, Literal, Namespace, URIRef
from support.command import command
from support.git import Repository
from support.oracle import EX

from rdflib_timetravel._readable.names import Names
from rdflib_timetravel.testing import History

OBO = Namespace("http://purl.obolibrary.org/obo/")
XL = Namespace("http://www.w3.org/2008/05/skos-xl#")
GONE = (EX.gone, RDFS.label, Literal("dodo"))
PASSED_ON = Literal("planet")


@pytest.fixture(scope="module")
def history():
    history = History()
    labels = {
        OBO.GO_0008150: Literal("biological process"),
        OBO.APOLLO_SV_01: Literal('a "quoted" label', "en"),
        URIRef("GO:1"): Literal("itself"),
        OBO.GO_1: Literal("ratio: mass to charge"),
        EX.cafe: Literal("Café", "fr"),
        EX.scan: Literal("CAT"),
        EX.pet: Literal("cat"),
        EX.river: Literal("bank"),
        EX.money: Literal("bank", "en"),
        EX.old: PASSED_ON,
    }
    extended = [(EX.c1, XL.prefLabel, EX.c1_label), (EX.c1_label, XL.literalForm, Literal("maize", "en"))]
    history.commit(
        "2020", add=[*[(iri, RDFS.label, label) for iri, label in labels.items()], *extended, GONE]
    )
    history.commit(
        "2021", add=[(EX.new, RDFS.label, PASSED_ON)], remove=[GONE, (EX.old, RDFS.label, PASSED_ON)]
    )
    return history


@pytest.fixture(scope="module")
def file(history, tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "history.nq"
    history.write(path)
    return path


@pytest.mark.parametrize(
    ("text", "iri"),
    [
        ("GO:0008150", OBO.GO_0008150),
        ("GO_0008150", OBO.GO_0008150),
        ("APOLLO_SV:01", OBO.APOLLO_SV_01),
        ("GO:1", "GO:1"),
        (" Biological  process ", OBO.GO_0008150),
        ("ratio: mass to charge", OBO.GO_1),
        ("cafe\u0301", EX.cafe),
        ("CAT", EX.scan),
        ("maize", EX.c1),
        ("dodo", EX.gone),
        ("planet", EX.old),
    ],
)
def test_a_term_is_found(file, text, iri):
    assert command("show", "-d", file, "--at=2020", "--format=nt", text).out.startswith(f"<{iri}> ")


@pytest.mark.parametrize(("text", "iri"), [("planet", EX.new), ("dodo", EX.gone)])
def test_a_label_means_the_term_that_has_it_now_or_else_the_one_that_had_it(file, text, iri):
    assert command("log", "-d", file, text) == command("log", "-d", file, iri)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bank", f"2 entities are labelled 'bank'; give one by name: <{EX.money}>, "),
        ("gnu", "labelled 'gnu'"),
    ],
)
def test_a_label_of_several_terms_or_of_none_is_refused(file, text, cause):
    ran = command("log", "-d", file, text)
    assert ran.status == 1
    assert cause in ran.err


@pytest.mark.parametrize(("text", "iri"), [('a "quoted" label', OBO.APOLLO_SV_01), ("maize", EX.c1)])
def test_an_endpoint_is_asked_for_the_very_label(history, oxigraph, text, iri):
    oxigraph.load(history)
    assert command("show", "-d", oxigraph.url, "--format=nt", text).out.startswith(f"<{iri}> ")


def test_an_identifier_may_be_in_the_ontologys_own_namespace_and_a_file_is_no_entity(tmp_path):
    repository = Repository(tmp_path / "repository")
    repository.commit(2020, {"src/a.ttl": f"@prefix : <{EX}> . :OEO_0001 a :Class ."})
    assert f"<{EX.OEO_0001}> " in command("show", "--format=nt", "OEO:0001", cwd=repository.path).out
    assert "--path src/a.ttl" in command("log", "src/a.ttl", cwd=repository.path).err


def test_the_label_shown_is_a_title_or_a_plain_label_or_else_a_skos_xl_one():
    graph = Graph()
    graph.add((EX.work, RDFS.label, Literal("resource 1"))).add((EX.work, DCTERMS.title, Literal("Emma")))
    for language, text in {"de": "Mais", "en": "maize"}.items():
        label = BNode()
        graph.add((EX.c1, XL.prefLabel, label)).add((label, XL.literalForm, Literal(text, language)))
    names = Names({}, [graph])
    assert [names.label(iri) for iri in (EX.work, EX.c1, EX.none)] == ["Emma", "maize", None]
