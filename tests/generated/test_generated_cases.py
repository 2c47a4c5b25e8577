"""Sound histories that are easy to misread, each kind written out. `Trial` holds them to the truth."""

import json
import warnings

import pytest
from support.reference import node, nodes
from support.spelled import DEFAULT, A, B, C, G, H, P, Q, Quad, iri, prov, typed, yearly
from support.strategies import FORMS, PATTERNS, query_about
from support.trial import Trial

from rdflib_timetravel import Archive, Endpoint, HistoryWarning, convert

NAME = Quad(A, Q, '"name"')

#: Literals that one source or another stores in a different spelling.
RESPELT = [
    typed("9.90", "decimal"),
    typed("5", "int"),
    typed("+05", "long"),
    typed("1.0E2", "double"),
    typed("45.12345678", "float"),
    typed("0.1234567890123456789", "decimal"),
    typed("1", "boolean"),
    typed("2020-05-05T10:00:00.500+00:00", "dateTime"),
    typed("2021-01-01+00:00", "date"),
    typed("PT60M", "duration"),
]


@pytest.mark.parametrize("value", RESPELT, ids=lambda value: value.split('"')[1])
def test_a_value_is_one_term_whether_the_data_or_an_update_has_it(host, held_by, open_archive, value):
    kept, deleted = Quad(A, P, value), Quad(B, P, value)
    history = yearly({kept, deleted}, {kept}, {kept, deleted}, {kept})
    _, in_2020, _, in_2021, _, in_2022, *_ = history.moments
    trial = Trial(history, host, held_by, open_archive, cache="cold")
    for pattern, rows in [("constant alone", 2), ("join on a literal", 4)]:
        query = query_about(kept, FORMS["select"], PATTERNS[pattern])
        assert trial.answers(query)[in_2020].total() == rows
        trial.check_query(query, in_2020, in_2020)
    assert len(set(trial.archive.at(in_2020).objects())) == 1
    assert not trial.archive.diff(in_2020, in_2022)
    assert len(trial.archive.diff(in_2020, in_2021).removed) == 1


@pytest.mark.parametrize("value", RESPELT, ids=lambda value: value.split('"')[1])
def test_equal_states_have_no_delta(host, open_archive, value):
    """The first state has the value from an update, and the last from the data."""
    state = {NAME, Quad(A, P, value)}
    archive = open_archive(host(yearly(state, {NAME}, state).nquads()))
    assert not archive.diff("2020-06", "2022-06")
    assert not archive.query_diff("SELECT * { ?s ?p ?o }", "2020-06", "2022-06")
    assert archive.diff("2021-06", "2022-06")


#: A value that is inserted, and others that are close to it but that every source keeps apart from it.
NEAR = {
    "float": ("45.12345678", ["45.1234", "45.1235", "45.3"]),
    "double": ("100.000000000010001", ["100", "100.00000000002", "100.5"]),
    "decimal": ("0.1234567890123456789", ["0.123456789012345", "0.123456789012347"]),
    "dateTime": ("2020-05-05T10:00:00.000500+00:00", ["2020-05-05T10:00:00Z", "2020-05-05T10:00:00.001Z"]),
}


@pytest.mark.parametrize("datatype", NEAR)
def test_undoing_an_insertion_leaves_the_values_near_it(host, held_by, open_archive, datatype):
    new, others = NEAR[datatype]
    old = {Quad(A, P, typed(text, datatype)) for text in others}
    history = yearly(old, old | {Quad(A, P, typed(new, datatype))})
    trial = Trial(history, host, held_by, open_archive)
    assert trial.states == trial.truth.states
    assert len(trial.archive.at("2020-06")) == len(old)


#: The graphs that hold one triple, year by year.
JOURNEYS = {
    "copied from the default graph": [{DEFAULT}, {DEFAULT, G}],
    "copied to the default graph": [{G}, {G, DEFAULT}],
    "moved from the default graph": [{DEFAULT}, {G}],
    "moved to the default graph": [{G}, {DEFAULT}],
    "copied and then removed": [{DEFAULT}, {DEFAULT, G}, {G}],
    "copied and taken back": [{DEFAULT}, {DEFAULT, G}, {DEFAULT}],
    "added to two graphs at once": [set(), {DEFAULT, G}],
    "between named graphs": [{G}, {G, H}, {H}, {G}],
}


@pytest.mark.parametrize("name", JOURNEYS)
@pytest.mark.parametrize("host", ["file", "rdflib", "oxigraph", "union"], indirect=True)
def test_a_triple_that_changes_graph(host, held_by, open_archive, name):
    states = []
    for graphs in JOURNEYS[name]:
        states.append({NAME, *[Quad(A, P, B, graph) for graph in graphs]})
    history = yearly(*states)
    trial = Trial(history, host, held_by, open_archive, cache="cold")
    for moment in history.moments[1::2]:
        trial.check_pattern(moment, None, P, None)
        trial.check_pattern(moment, A, None, None, G)
    trial.check_delta(history.moments[1], history.moments[-1])


@pytest.mark.parametrize("name", JOURNEYS)
@pytest.mark.parametrize("graph", [G, H, DEFAULT], ids=["g", "h", "default"])
@pytest.mark.parametrize("host", ["rdflib"], indirect=True)
def test_one_graph_as_the_data(host, open_archive, name, graph):
    """What updates did to other graphs must neither show in this one nor be undone in it."""
    names = {NAME._replace(graph=each) for each in (G, H, DEFAULT)}
    states = []
    for year, graphs in enumerate(JOURNEYS[name]):
        draft = Quad(A, Q, f'"draft {year}"', iri("drafts"))
        states.append({draft, *names, *[Quad(A, P, B, each) for each in graphs]})
    whole = host(yearly(*states).nquads())
    data = whole.graph(node(graph)) if graph else whole.default_graph
    archive = open_archive(data, whole)
    for year, state in enumerate(states, 2020):
        truth = nodes(quad for quad in state if quad.graph == graph)
        assert set(archive.at(str(year))) == {quad[:3] for quad in truth}


DATED = (prov("generatedAtTime"), typed("2022-01-01T00:00:00Z", "dateTime"))
ENDED = (prov("invalidatedAtTime"), typed("2023-01-01T00:00:00Z", "dateTime"))
#: What an entity may say of itself, besides that it specializes another.
DESCRIPTIONS = {
    "nothing": [],
    "a time": [DATED],
    "a lifetime": [DATED, ENDED],
    "a derivation": [DATED, (prov("wasDerivedFrom"), iri("draft"))],
}


@pytest.mark.parametrize("name", DESCRIPTIONS)
@pytest.mark.parametrize("general", [A, C], ids=["of-an-untracked-entity", "of-a-tracked-entity"])
def test_untracked_data_that_uses_prov_is_data(host, held_by, open_archive, name, general):
    untracked = {Quad(A, P, '"article"'), Quad(B, prov("specializationOf"), general)}
    untracked |= {Quad(B, predicate, value) for predicate, value in DESCRIPTIONS[name]}
    history = yearly({Quad(C, P, B)}, untracked=untracked)
    trial = Trial(history, host, held_by, open_archive, cache="cold")
    before, in_2020 = history.moments
    for subject in (A, B, None):
        trial.check_pattern(before, subject, None, None)
    assert [len(trial.archive.at(when)) for when in (in_2020, None)] == [len(untracked) + 1] * 2
    assert trial.archive.times() == [in_2020]
    assert list(trial.archive.check()) == []


CITES = yearly({NAME, Quad(A, iri("cites"), B)}, {NAME})


def assert_citation_is_found(archive):
    with pytest.warns(HistoryWarning, match="text"):
        found = list(archive.at("2020-06").subject_objects(node(iri("cites"))))
    assert found == [(node(A), node(B))]


@pytest.mark.parametrize("engine", ["virtuoso", "blazegraph", "fuseki", "graphdb:updates"])
def test_a_text_index_that_is_not_there_warns_and_is_not_used(oxigraph, engine):
    assert_citation_is_found(Archive(Endpoint(oxigraph.load(CITES.nquads()), text_search=engine)))


def test_the_placeholder_for_a_connector_is_no_text_index(oxigraph, tmp_path):
    side = {"triplestore_urls": [oxigraph.load(CITES.nquads())], "file_paths": [], "is_quadstore": True}
    config = {"dataset": side, "provenance": side, "graphdb_connector_name": "CONNECTOR_NAME"}
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert_citation_is_found(Archive.from_config(tmp_path / "config.json"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[ {q} 1 ]", "[ {q} 1 ], [ {q} 2 ]"),
        ("[ {q} 1 ]", "[ {q} 2 ]"),
        ("[ {q} 1 ]", "[ {q} 1 ], [ {q} 2 ; {p} ( 3 4 ) ]"),
    ],
    ids=["a node is added", "a node is changed", "a list is added"],
)
def test_a_folder_that_holds_the_working_file_beside_its_history(tmp_path, old, new):
    """The file's blank nodes have no history, so they must not pass for part of the past unremarked."""
    folder = tmp_path / "project"
    folder.mkdir()
    versions = [("2020", tmp_path / "old.ttl"), ("2021", folder / "now.ttl")]
    for (_, path), objects in zip(versions, (old, new), strict=True):
        path.write_text(f"{A} {P} {objects.format(p=P, q=Q)} .")
    convert(versions, folder / "history.nq")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistoryWarning)
        rows = Archive(folder).at("2020-06").query(f"SELECT ?n {{ {A} {P}/{Q} ?n }}")
    is_named = any("now.ttl" in str(warning.message) for warning in caught)
    assert [row.n.value for row in rows] == [1] or is_named
