"""Histories written by the real OCDM writers, oc_ocdm and rdflib-ocdm."""

import io
from datetime import UTC, datetime

import pytest
import rdflib
from hypothesis import assume, given
from hypothesis import strategies as st
from rdflib import Literal
from support.oracle import EX, assert_same, patterns
from support.servers import post

from rdflib_timetravel import Archive
from rdflib_timetravel.testing import histories

oc_ocdm = pytest.importorskip("oc_ocdm")
ocdm_graph = pytest.importorskip("rdflib_ocdm.ocdm_graph")

TITLES = st.sampled_from(["v1", "v2", 'a "quoted" } title', "é\t漢\n", "back\\slash"])
EDITS = st.tuples(
    st.sampled_from(["create", "title", "cite", "uncite", "merge", "delete"]),
    st.integers(0, 5),
    st.integers(0, 5),
    TITLES,
)


def present(url):
    """What the server holds as data right now, read by rdflib alone."""
    query = 'SELECT ?s ?p ?o { GRAPH ?g { ?s ?p ?o } FILTER(!STRENDS(STR(?g), "/prov/")) }'
    graph = rdflib.Graph()
    graph += rdflib.query.Result.parse(io.BytesIO(post(url, query=query)), format="json")
    return graph


def assert_states(archive, states):
    for pattern in patterns({triple for state in states.values() for triple in state}):
        for when, state in states.items():
            assert_same(archive.at(when), state, pattern)


@given(edits=st.lists(EDITS, min_size=3, max_size=8))
def test_oc_ocdm_writing_to_a_real_server(oxigraph, edits):
    oxigraph.load("")
    graphs = oc_ocdm.graph.GraphSet(str(EX), wanted_label=False)
    provenance = oc_ocdm.prov.ProvSet(graphs, str(EX), wanted_label=False)
    books, states = [], {}
    for day, (action, i, j, text) in enumerate([("create", 0, 0, "v1")] * 2 + edits, 1):
        if action == "create" or not books:
            books.append(graphs.add_br(str(EX.editor)))
        book, other = books[i % len(books)], books[j % len(books)]
        if action in {"create", "title"}:
            book.has_title(text)
        elif action == "cite":
            book.has_citation(other)
        elif action == "uncite":
            book.remove_citation()
        elif book is not other:
            book.merge(other) if action == "merge" else other.mark_as_to_be_deleted()
            books.remove(other)
        when = datetime(2020, 1, day, tzinfo=UTC)
        provenance.generate_provenance(when.timestamp())
        for written in (graphs, provenance):
            oc_ocdm.Storer(written).upload_all(oxigraph.update_url)
        graphs.commit_changes()
        states[when] = present(oxigraph.url)
    assert len(states[when]) > 0
    assert_states(Archive(oxigraph.url, on_damage="raise"), states)


@pytest.mark.parametrize("named", [False, True])
@given(
    history=histories(
        objects=[EX.a, Literal("x"), Literal("x", lang="en"), Literal(7), Literal('"\n}')],
        graphs=[None],
        merges=False,
    )
)
def test_rdflib_ocdm(history, named):
    graph = ocdm_graph.OCDMDataset() if named else ocdm_graph.OCDMGraph()
    states = {when.replace(microsecond=0): history.expected(when) for when in history.times}  # it cuts times
    before = set()
    for when, state in states.items():
        graph.preexisting_finished()
        for triple in before - set(state):
            graph.remove((*triple, EX.g) if named else triple)
        for triple in set(state) - before:
            graph.add((*triple, EX.g) if named else triple)
        graph.generate_provenance(when.timestamp())
        graph.commit_changes()
        before = set(state)
    assume(any(states.values()))
    assert_states(Archive(graph, graph.get_provenance_graphs(), on_damage="raise"), states)
