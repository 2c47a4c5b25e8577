"""Blank nodes brought back from skolem IRIs. The oracle is rdflib on the original file."""

import warnings

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import OWL, RDFS, BNode, Literal
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareQuery
from support.command import command
from support.oracle import EX

from rdflib_timetravel import Archive, Graph, HistoryWarning, Revision, UsageError, convert

PROLOGUE = f"""PREFIX : <{EX}> PREFIX owl: <{OWL}> PREFIX rdfs: <{RDFS}> PREFIX rdf: <{rdflib.RDF}>
    PREFIX sh: <{rdflib.SH}>\n"""


def restriction(members):
    return f"[ a owl:Restriction ; owl:onProperty :p ; owl:someValuesFrom [ owl:unionOf ( {members} ) ] ]"


def axiom(note):
    return f"""[] a owl:Axiom ; owl:annotatedSource :A ; owl:annotatedProperty rdfs:label ;
        owl:annotatedTarget "A" ; rdfs:comment "{note}" ."""


def class_a(members, note):
    return f':A rdfs:label "A" ; rdfs:subClassOf {restriction(members)} . {axiom(note)}'


OTHERS = f""":Twin rdfs:subClassOf {restriction(":B :C")} . :Ring :start _:a . _:a :next _:b . _:b :next _:a .
    [] a owl:AllDisjointClasses ; owl:members ( :B :C ) ."""
YEARS = {
    "2020": class_a(":B :C", "why"),
    "2021": class_a(":B :D", "why"),
    "2022": class_a(":B :D", "because"),
}


def parsed(turtle):
    return rdflib.Graph().parse(data=PROLOGUE + turtle, format="turtle")


def graph_of(statements):
    graph = rdflib.Graph()
    graph += [statement[:3] for statement in statements]
    return graph


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("blank") / "history.nq"
    convert(
        [Revision(year, parsed(text + OTHERS), description=f"Of {year}") for year, text in YEARS.items()],
        path,
    )
    return path


@pytest.fixture(scope="module")
def archive(path):
    return Archive(path, blank_nodes="restore")


def test_each_state_is_the_file_s(path, host):
    archive = Archive(host(path.read_text()), blank_nodes="restore")
    for year, text in YEARS.items():
        assert isomorphic(graph_of(archive.at(year)), parsed(text + OTHERS))
    assert isomorphic(archive.history(EX.A)[-1].graph, parsed(YEARS["2022"]))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?c { ?c rdfs:subClassOf ?r FILTER isBlank(?r) }",
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER (isIRI(?s) && !isBlank(?o)) }",
        "SELECT ?c ?m { ?c rdfs:subClassOf/owl:someValuesFrom/owl:unionOf/rdf:rest*/rdf:first ?m }",
        "DESCRIBE :A :Ring",
        "CONSTRUCT WHERE { ?c rdfs:subClassOf ?r . ?r owl:onProperty ?p }",
    ],
)
def test_queries_agree_with_rdflib_on_the_file(path, archive, query):
    expected = parsed(YEARS["2021"] + OTHERS).query(PROLOGUE + query)
    past = Graph(store="TimeTravel", data=path, at="2021", blank_nodes="restore")
    (period,) = archive.query_versions(PROLOGUE + query, "2021", "2021")
    for found in (past.query(PROLOGUE + query), period.result):
        if expected.graph is None:
            assert sorted(map(tuple, found)) == sorted(map(tuple, expected))
        else:
            assert isomorphic(graph_of(found), expected.graph)


def test_pyshacl_takes_its_shapes_from_the_past(tmp_path):
    pyshacl = pytest.importorskip("pyshacl")
    shapes = ":S a sh:NodeShape ; sh:targetClass :Book ; sh:property [ sh:path :kind ; sh:in ( {} ) ; sh:nodeKind sh:IRI ] ."
    versions = {"2020": parsed(shapes.format(":x")), "2021": parsed(shapes.format(":x :y"))}
    convert(versions, tmp_path / "shapes.nq")
    archive = Archive(tmp_path / "shapes.nq", blank_nodes="restore")
    data = parsed(":dune a :Book ; :kind :y .")
    for year, conforms in (("2020", False), ("2021", True)):
        copy = parsed("") + archive.at(year)  # pySHACL writes to its shapes graph.
        ours = pyshacl.validate(data, shacl_graph=copy)
        theirs = pyshacl.validate(data, shacl_graph=versions[year])
        assert ours[0] == theirs[0] == conforms
        assert isomorphic(ours[1], theirs[1])


def test_a_blank_node_can_name_a_graph(tmp_path):
    dataset = rdflib.Dataset().parse(
        data=f"<{EX.a}> <{EX.p}> _:g .\n<{EX.b}> <{EX.p}> <{EX.c}> _:g .", format="nquads"
    )
    convert([("2020", dataset)], tmp_path / "history.nq")
    past = Archive(tmp_path / "history.nq", blank_nodes="restore").dataset()
    assert [
        tuple(row) for row in past.query("SELECT ?s { ?a ?p ?g GRAPH ?g { ?s ?q ?o } FILTER isBlank(?g) }")
    ] == [(EX.b,)]


def test_an_iri_that_rdflib_skolemized_stays_an_iri(tmp_path):
    graph = parsed(":a :p [] .").skolemize()
    convert([("2020", graph)], tmp_path / "history.nq")
    assert set(Archive(tmp_path / "history.nq", blank_nodes="restore").at()) == set(graph)


def test_history_takes_in_restrictions_lists_and_axioms(archive):
    versions = archive.history(EX.A)
    assert [(version.kind, version.description) for version in versions] == [
        ("creation", "Of 2020"),
        ("modification", "Of 2021"),
        ("modification", "Of 2022"),
    ]
    for version, text in zip(versions, YEARS.values(), strict=True):
        assert isomorphic(version.graph, parsed(text))
    assert isomorphic(graph_of(versions[-1].added), parsed(axiom("because")))
    assert len(archive.history(EX.Twin)) == len(archive.history(EX.Ring)) == 1


def test_diff_and_blame_take_them_in(archive):
    delta = archive.diff("2020", "2021", EX.A)
    assert isomorphic(graph_of(delta.added), parsed(f":A rdfs:subClassOf {restriction(':B :D')} ."))
    assert archive.diff("2020", "2022", EX.A) == archive.diff("2020", "2022")
    assert not archive.diff("2020", "2022", EX.Twin)
    years = {value: version.time.year for (_, _, value), version in archive.blame(EX.A).items()}
    assert (years[EX.D], years[Literal("because")]) == (2021, 2022)


def test_changes_and_commits_name_the_entity_and_not_its_parts(archive):
    first, *later = archive.commits()
    assert [commit.entities for commit in later] == [(EX.A,), (EX.A,)]
    assert [change.entity for change in archive.changes(None, "2021")] == [EX.A]
    (unowned,) = set(first.entities) - {EX.A, EX.Twin, EX.Ring}
    assert isinstance(unowned, BNode)
    assert len(archive.history(unowned)[0].added) == 6


NODES = st.sampled_from([BNode(name) for name in "abcd"])
ENTITIES = st.sampled_from([EX.a, EX.b])
LINKS = st.tuples(NODES | ENTITIES, st.sampled_from([EX.p, EX.q]), NODES | ENTITIES)
STATES = st.frozensets(
    LINKS | st.tuples(NODES, st.just(OWL.annotatedSource), ENTITIES), min_size=1, max_size=6
)


def described(graph, entity):
    """rdflib's concise bounded description of an entity and of its axioms."""
    found = graph.cbd(entity)
    for node in graph.subjects(OWL.annotatedSource, entity):
        found += graph.cbd(node)
    return found


@given(st.lists(STATES, min_size=2, max_size=4))
def test_an_entity_is_its_bounded_description_at_every_moment(tmp_path_factory, states):
    graphs = {str(year): graph_of(state) for year, state in enumerate(states, 2020)}
    path = tmp_path_factory.mktemp("generated") / "history.nq"
    convert(graphs, path)
    archive = Archive(path, blank_nodes="restore")
    for year, graph in graphs.items():
        expected = described(graph, EX.a)
        versions = archive.history(EX.a, end=year)
        assert isomorphic(versions[-1].graph if versions else rdflib.Graph(), expected)
        assert isomorphic(graph_of(archive.blame(EX.a, year)), expected)
        assert isomorphic(graph_of(archive.diff("2019", year, EX.a).added), expected)
        assert isomorphic(graph_of(archive.at(year)), graph)
        changed = {quad for change in archive.changes(None, "2019", year) for quad in change.added}
        assert isomorphic(graph_of(changed), graph)


@pytest.mark.parametrize(
    "condition",
    ["FILTER isBlank(?r)", "FILTER (!isIRI(?r))", "FILTER EXISTS { ?r ?p ?o FILTER (!isURI(?r)) }"],
)
def test_a_term_test_that_meets_a_skolem_iri_warns_and_names_the_option(path, condition):
    text = f"{PROLOGUE} SELECT ?c {{ ?c rdfs:subClassOf ?r {condition} }}"
    archive = Archive(path)
    for ask in (archive.at().query, archive.query_versions):
        for query in (text, prepareQuery(text)):
            with pytest.warns(HistoryWarning, match='blank_nodes="restore"') as caught:
                list(ask(query))
            assert sum(warning.category is HistoryWarning for warning in caught) == 1


def test_a_term_test_that_meets_none_does_not_warn(path):
    with warnings.catch_warnings(action="error", category=HistoryWarning):
        rows = Archive(path).at().query(PROLOGUE + "SELECT ?c { ?c rdfs:subClassOf ?r FILTER isIRI(?c) }")
    assert {row.c for row in rows} == {EX.A, EX.Twin}


def test_the_option_is_checked(path):
    with pytest.raises(UsageError, match="blank_nodes must be 'skolem' or 'restore'"):
        Archive(path, blank_nodes="yes")


def test_the_command_writes_blank_nodes_inline_for_people_and_as_iris_for_scripts(path):
    source = ["-d", path, f"--prefix=={EX}"]
    assert command("blame", *source, ":A", terminal=True, columns=80).out.splitlines()[:4] == [
        "2022-01-01T00:00:00Z  Of 2022",
        '  annotation of rdfs:label "A" {| rdfs:comment "because" |}',
        "2021-01-01T00:00:00Z  Of 2021",
        "  rdfs:subClassOf [",
    ]
    assert (
        "  -     owl:someValuesFrom [ owl:unionOf ( :B :C ) ] ;"
        in command("log", "-p", *source, ":A", terminal=True).out
    )
    assert "genid" in command("show", *source, ":A").out
    shown = command("show", *source, "--blank-nodes=restore", ":A").out
    assert isomorphic(rdflib.Graph().parse(data=shown, format="turtle"), parsed(YEARS["2022"]))
