"""The questions across time, against brute force over the true states."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import Literal
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareQuery
from support.oracle import EX, assert_across, plain_bag, quads, retitled, telling_moments

from rdflib_timetravel import Archive, TimeTravelError
from rdflib_timetravel._store import bound_query
from rdflib_timetravel.testing import History, histories, moments

NS = {"": EX}
QUERIES = [
    "SELECT * { ?s :p ?o }",
    "SELECT ?s { ?s :p ?o . ?o ?p [] }",
    "SELECT DISTINCT ?o { :a ?p ?o }",
    "SELECT ?s ?x { ?s :p ?o OPTIONAL { ?s :q ?x . ?x :p ?y } }",
    "SELECT ?s { ?s :p ?o FILTER NOT EXISTS { ?s :q ?x } }",
    "SELECT ?s { ?s ?p ?o MINUS { ?s :q [] } }",
    "SELECT ?s (COUNT(*) AS ?n) { { ?s :p ?o } UNION { ?o :q ?s } } GROUP BY ?s",
    "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
    "SELECT ?x { :a (:p|^:q)+ ?x }",
    "SELECT ?s ?p { ?s ?p ?o } ORDER BY DESC(?s) ?p LIMIT 2",
    "SELECT ?g ?s { GRAPH ?g { ?s :p ?o } }",
    "ASK { ?s :q ?o . ?s :p ?x }",
    "CONSTRUCT { ?s :r ?o } { ?s :p ?o }",
]
PREPARED = [prepareQuery(text, initNs=NS) for text in QUERIES]
ENTITIES = [EX.a, EX.b, EX.c]
RICH = histories(objects=[*ENTITIES, Literal("x"), Literal(0)]) | histories()


def at(year):
    return datetime(year, 1, 1, tzinfo=UTC)


@pytest.fixture(params=["file", "oxigraph"])
def archive_of(request, tmp_path, oxigraph):
    def make(history):
        history.write(tmp_path / "history.nq")
        return Archive(tmp_path / "history.nq" if request.param == "file" else oxigraph.load(history))

    return make


@given(history=RICH, data=st.data())
def test_queries_across_time(archive_of, history, data):
    archive = archive_of(history)
    start, end = sorted([data.draw(moments(history)), data.draw(moments(history))])
    states = {
        when: history.expected_dataset(when) for when in sorted({start, end, *telling_moments(history)})
    }
    for state in states.values():
        state.default_union = True
    for query in PREPARED:
        truth = {when: plain_bag(state, query) for when, state in states.items()}
        assert_across(archive, query, truth, None, None)
        assert_across(
            archive, query, {when: rows for when, rows in truth.items() if start <= when <= end}, start, end
        )


@given(history=RICH, data=st.data())
def test_deltas(archive_of, monkeypatch, history, data):
    # With its default, rdflib would take a triple that leaves the default graph out of every other graph too.
    monkeypatch.setattr("rdflib.plugins.sparql.SPARQL_DEFAULT_GRAPH_UNION", False)
    archive = archive_of(history)
    start, end = sorted([data.draw(moments(history)), data.draw(moments(history))])
    before, after = (quads(history.expected_dataset(when)) for when in (start, end))
    delta = archive.diff(start, end)
    assert (delta.added, delta.removed) == (after - before, before - after)
    assert archive.diff(start, end, EX.a).added == {quad for quad in after - before if quad[0] == EX.a}
    assert archive.times(start, end) == [time for time in history.times if start < time <= end]

    updated = history.expected_dataset(start)  # in rdflib 7.6, a Dataset cannot insert into its default graph
    rdflib.ConjunctiveGraph(updated.store, updated.default_graph.identifier).update(delta.to_sparql())
    assert quads(updated) == after
    patched = history.expected_dataset(start).parse(data=delta.to_patch(), format="patch")
    assert quads(patched) == after or any("\\u" in quad[2] or "\u2028" in quad[2] for quad in before ^ after)

    changes = archive.changes(start=start, end=end)
    assert {quad for change in changes for quad in change.added} == after - before
    assert {quad for change in changes for quad in change.removed} == before - after
    for change in changes:
        born = min(
            t
            for t in [*history.times, at(9000)]
            if (change.entity, None, None) in history.expected(t) or t == at(9000)
        )
        assert change.created is None or start < change.created <= min(born, end)
        assert (
            change.created
            or born <= start
            or change.entity in {v.entity for v in archive.history(change.entity, None, start)}
        )
        assert bool(change.deleted) == ((change.entity, None, None) not in history.expected(end))

    during = [when for when in {start, *history.times} if start <= when <= end]
    matched = {s for when in during for s in history.expected(when).subjects(EX.p)}
    found = archive.changes("SELECT (COUNT(*) AS ?n) { ?s :p ?o }", start, end, [EX.q], initNs=NS)
    assert {q for c in found for q in c.added | c.removed} == {
        q for q in before ^ after if q[0] in matched and q[1] == EX.q
    }


@given(history=RICH)
def test_history_and_blame(archive_of, history):
    archive = archive_of(history)
    for entity in ENTITIES:
        versions, state = archive.history(entity), set()
        for version in versions:
            was, state = state, state - version.removed | version.added
            assert set(version.graph) == {quad[:3] for quad in state}
            kind = (
                "deletion"
                if not state
                else "merge"
                if version.absorbed
                else "modification"
                if was
                else "restoration"
            )
            assert version.kind == ("creation" if version is versions[0] else kind)
        assert [version.until for version in versions] == [*[version.time for version in versions[1:]], None][
            : len(versions)
        ]
        for when in telling_moments(history):
            truth = set(history.expected(when).triples((entity, None, None)))
            assert [set(version.graph) for version in archive.history(entity, when, when)[-1:]] in (
                [truth],
                [] if not truth else None,
            )
            blamed = archive.blame(entity, when)
            assert set(blamed) == truth
            for triple, version in blamed.items():
                assert triple in {quad[:3] for quad in version.added}
                assert all(triple in history.expected(t) for t in history.times if version.time <= t <= when)


MERGED = (
    History()
    .commit(
        "2020",
        add=[(e, EX.title, Literal(e[-1])) for e in (*ENTITIES, EX.d)]
        + [(EX.x, EX.cites, EX.c), (EX.y, EX.cites, EX.x)],
    )
    .merge("2021", EX.b, EX.c)
    .merge("2022", EX.a, EX.b)
    .commit("2023", remove=[(EX.x, EX.cites, EX.a)])
)


def test_history_follows_merges_both_ways(archive_of):
    archive = archive_of(MERGED)
    assert [(v.kind, v.absorbed) for v in archive.history(EX.b)] == [
        ("creation", ()),
        ("merge", (EX.c,)),
        ("deletion", ()),
    ]
    for entity in ENTITIES:
        assert {v.entity for v in archive.history(entity, follow_merges=True)} == set(ENTITIES)
    (change,) = archive.changes(f"ASK {{ <{EX.c}> ?p ?o }}", "2020", "2021")
    assert (change.deleted, change.merges) == (at(2021), ((at(2021), EX.b, EX.c),))


def test_history_takes_in_related_entities(archive_of):
    archive = archive_of(MERGED)
    found = [{str(v.entity)[-1] for v in archive.history(EX.c, depth=depth)} for depth in range(3)]
    assert found == [set("c"), set("cx"), set("cxyab")]


@pytest.mark.parametrize(
    ("text", "bindings"),
    [("SELECT ?x { ?x :cites :a }", {}), ("SELECT ?x { ?x :cites ?w }", {"w": EX.a}), ("SELECT ?x { VALUES ?w { :a } ?x :cites ?w }", {}),
     ("SELECT ?x { ?x :cites+ :a FILTER(?x = :x) }", {})],
)  # fmt: skip
def test_queries_follow_merges(archive_of, text, bindings):
    archive = archive_of(MERGED)
    plain, following = (
        archive.query_versions(text, initNs=NS, initBindings=bindings, follow_merges=f) for f in (False, True)
    )
    assert plain.spans() == [((EX.x,), ((at(2022), at(2023)),))]
    assert following.spans() == [((EX.x,), ((at(2020), at(2023)),))]


def test_a_version_carries_its_metadata():
    history = History().commit(
        "2020", add=[(EX.a, EX.p, EX.b)], agent=EX.ada, source=EX.dump, description="first"
    )
    (version,) = history.archive().history(str(EX.a))
    assert (version.agents, version.sources, version.description) == ((EX.ada,), (EX.dump,), "first")
    assert (rdflib.PROV.specializationOf, EX.a) in version.metadata
    assert version.snapshot == EX["a/prov/se/1"]
    assert repr(version) == f"<Version creation of <{EX.a}> at 2020-01-01T00:00:00Z +1 -0>"


def test_blank_nodes_made_by_construct_are_no_change():
    versions = (
        retitled().archive().query_versions("CONSTRUCT { [] :of ?s } { ?s :title ?t }", "2020", initNs=NS)
    )
    assert [period.start for period in versions] == [at(2020), at(2022)]
    assert isomorphic(list(versions)[-1].result, rdflib.Graph().add((rdflib.BNode(), EX.of, EX.a)))


def test_a_change_of_order_alone_starts_a_period():
    periods = (
        retitled()
        .archive()
        .query_versions("SELECT ?s { ?s :title ?t } ORDER BY (?t = 'v2') DESC(?t)", "2020", "2021", initNs=NS)
    )
    assert [[row.s for row in period.result] for period in periods] == [[EX.a, EX.b], [EX.b, EX.a]]


def test_rdflibs_engine_is_run_only_at_the_changes_that_matter(monkeypatch):
    history = retitled()
    for day in range(200):
        history.commit(at(2023) + timedelta(day), add=[(EX.a, EX.noise, Literal(day))])
    runs = Counter()
    run = bound_query.BoundQuery.run_on_rdflib
    monkeypatch.setattr(
        bound_query.BoundQuery, "run_on_rdflib", lambda *arguments: runs.update(["run"]) or run(*arguments)
    )
    periods = iter(history.archive(engine="rdflib").query_versions("SELECT ?t { :a :title ?t }", initNs=NS))
    assert not runs
    assert len(list(periods)) == runs["run"] == 3


def test_tables_escape_their_text():
    text = "<script>alert(1)</script>"
    archive = History().commit("2020", add=[(EX.a, EX.p, Literal(text))], description=text).archive()
    query = "SELECT * { ?s ?p ?o }"
    results = [
        archive.history(EX.a),
        archive.diff("2019", "2020"),
        archive.changes(),
        archive.query_diff(query, "2019", "2020"),
        archive.query_versions(query),
    ]
    for result in results:
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script" not in result._repr_html_()


def test_bad_questions():
    archive, query = retitled().archive(), "ASK {}"
    assert archive.history(EX.unknown) == []
    assert archive.blame(EX.unknown) == {}
    for ask in (
        archive.diff,
        archive.times,
        *[
            lambda a, b, m=m: m(query, a, b)
            for m in (archive.query_versions, archive.query_diff, archive.query_changes, archive.changes)
        ],
    ):
        with pytest.raises(TimeTravelError, match="is before the start"):
            ask("2021", "2020")
    with pytest.raises(TimeTravelError, match="absolute IRI"):
        archive.history(f"<{EX.a}>")
    with pytest.raises(TimeTravelError, match="only moments between"):
        archive.query_versions(query, "2020", "2021").held_at("2022")


def authored():
    """A book whose author is renamed in 2021, and absorbs a duplicate in 2022."""
    old, new = ((EX.ann, EX.name, Literal(name)) for name in ("A.", "Ann"))
    history = History().commit("2020", add=[(EX.book, EX.author, EX.dup), (EX.book, EX.editor, EX.ann), old])
    history.commit("2020", add=[(EX.dup, EX.born, Literal(1970))]).commit("2021", add=[new], remove=[old])
    return history.merge("2022", EX.ann, EX.dup).archive()


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?n { { SELECT ?n { ?s :name ?n } } }",
        "SELECT ?n { :book :editor/:name ?n }",
        "SELECT ?n { ?n ^:name ?s }",
        "SELECT ?n (COUNT(?s) AS ?c) { ?s :name ?n } GROUP BY ?n VALUES ?n { 'Ann' }",
        "DESCRIBE ?a { :book :editor ?a }",
        "DESCRIBE :ann",
    ],
)
def test_changes_finds_subjects_that_a_solution_does_not_show(query):
    assert [change.entity for change in authored().changes(query, "2020", "2021", initNs={"": EX})] == [
        EX.ann
    ]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("ASK { :book :editor+ :ann }", [True]),
        ("ASK { :book :author+ :ann }", [True]),
        ("ASK { :book :name+ :ann }", [False]),
        ("CONSTRUCT WHERE { :dup :name ?n }", [(EX.dup, EX.name, Literal("A."))]),
        ("SELECT ?n { VALUES ?s { :ann :dup } ?s :name ?n }", [(Literal("A."),)]),
    ],
)
def test_following_merges_in_paths_templates_and_values(query, expected):
    assert authored().query_versions(query, initNs={"": EX}, follow_merges=True).held_at("2020") == expected
