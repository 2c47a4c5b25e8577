"""Real histories whose every state is known."""

from datetime import datetime

import pytest
import rdflib
from rdflib.plugins.sparql import prepareQuery
from support import outside
from support.oracle import assert_across, bag, plain_bag

from rdflib_timetravel import Archive

NS = {"schema": "https://schema.org/", "old": "http://schema.org/", "rdfs": rdflib.RDFS, "rdf": rdflib.RDF}
RELEASES_NS = {**NS, "schema": NS["old"], "old": NS["schema"]}
OPTIONAL = "SELECT * { ?c rdfs:subClassOf schema:Event OPTIONAL { ?p schema:domainIncludes ?c . ?p schema:rangeIncludes schema:Person } }"
ACROSS = [
    "SELECT * { ?c rdfs:subClassOf schema:Event OPTIONAL { ?p schema:domainIncludes ?c . ?p schema:rangeIncludes ?r } }",
    "SELECT ?c { ?c rdfs:subClassOf schema:CreativeWork }",
    "SELECT ?p ?r { ?p schema:domainIncludes schema:Book ; schema:rangeIncludes ?r }",
    "SELECT ?l { schema:Person rdfs:comment ?l FILTER(STRLEN(?l) > 5) }",
    "SELECT ?c { { ?c rdfs:subClassOf old:Place } UNION { ?c rdfs:subClassOf schema:Place } }",
    "SELECT ?c { ?c rdfs:subClassOf schema:Event MINUS { ?c rdfs:subClassOf schema:CreativeWork } }",
    "SELECT ?c { ?c rdfs:subClassOf schema:Organization FILTER NOT EXISTS { ?p schema:domainIncludes ?c } }",
    "SELECT (COUNT(?p) AS ?n) { ?p schema:domainIncludes schema:Product }",
    "SELECT ?c { ?c rdfs:subClassOf+ schema:Event } ORDER BY DESC(?c) LIMIT 5",
    "ASK { ?x schema:supersededBy schema:serviceOutput }",
]
ONE_MOMENT = [
    *ACROSS,
    OPTIONAL,
    "SELECT ?c ?l { { SELECT ?c (COUNT(?p) AS ?n) { ?p schema:domainIncludes ?c } GROUP BY ?c HAVING (COUNT(?p) > 40) } ?c rdfs:label ?l }",
    "SELECT * { VALUES ?c { schema:Book old:Book schema:Nothing } ?c a ?type ; rdfs:subClassOf* ?d }",
    "CONSTRUCT { ?d rdfs:member ?c } { ?c rdfs:subClassOf ?d . ?d rdfs:subClassOf schema:Thing }",
    "DESCRIBE schema:Book old:Book",
]


def assert_every_version(archive, name):
    digests, versions = outside.Digests(), outside.versions(name)
    assert [digests.of(archive.at(version["time"])) for version in versions] == [
        version["sha256"] for version in versions
    ]


def test_all_48_releases(releases):
    archive = Archive(releases)
    assert_every_version(archive, "schemaorg-releases")
    assert list(archive.check()) == []


def test_all_48_releases_from_a_server(releases, server):
    assert_every_version(Archive(server.load(releases.read_bytes()), cache_ttl=None), "schemaorg-releases")


def test_all_291_commits(commits):
    archive = Archive(commits)
    assert_every_version(archive, "schemaorg-commits")
    assert list(archive.check()) == []


def test_any_sparql_on_a_release(releases, oxigraph):
    url = oxigraph.load(releases.read_bytes())
    for index, (when, truth) in enumerate(outside.true_states("schemaorg-releases")):
        if index in {0, 25, 47}:
            past = Archive(url).at(when)
            for query in ONE_MOMENT:
                ours = bag(past.query(query, initNs=RELEASES_NS))
                assert ours == plain_bag(truth, query, initNs=RELEASES_NS), query
            in_graph = (
                Archive(url)
                .dataset(when)
                .query(
                    "SELECT ?c { GRAPH ?g { ?c rdfs:subClassOf schema:CreativeWork } }", initNs=RELEASES_NS
                )
            )
            assert bag(in_graph) == bag(truth.query(ACROSS[1], initNs=RELEASES_NS))
            assert index != 25 or len(past.query(OPTIONAL, initNs=RELEASES_NS)) == 24


def test_ten_queries_across_all_commits(commits):
    queries = [prepareQuery(text, initNs=NS) for text in ACROSS]
    truths = [{} for _ in queries]
    for when, state in outside.true_states("schemaorg-commits"):
        for query, truth in zip(queries, truths, strict=True):
            truth[datetime.fromisoformat(when)] = plain_bag(state, query)
    archive = Archive(commits)
    for query, truth in zip(queries, truths, strict=True):
        assert len(truth) == 291
        assert len({frozenset(rows.items()) for rows in truth.values()}) > 1
        assert_across(archive, query, truth, min(truth), max(truth))


def test_deltas_and_histories_across_all_commits(commits):
    archive, previous, changed = Archive(commits), None, []
    for when, graph in outside.true_states("schemaorg-commits"):
        now = (datetime.fromisoformat(when), set(graph))
        if previous:
            delta = archive.diff(previous[0], now[0])
            assert [{q[:3] for q in side} for side in (delta.added, delta.removed)] == [
                now[1] - previous[1],
                previous[1] - now[1],
            ]
            changed += [now[0]] * bool(delta)
            if 0 < len(delta.added) < 50:
                assert {
                    q for change in archive.changes(None, previous[0], now[0]) for q in change.added
                } == delta.added
                triple = min(delta.added)[:3]
                assert archive.blame(triple[0], when)[triple].time == now[0]
                assert set(archive.history(triple[0], when, when)[-1].graph) == set(
                    graph.triples((triple[0], None, None))
                )
        previous = now
    assert archive.times(outside.versions("schemaorg-commits")[0]["time"]) == changed


@pytest.mark.parametrize("name", ["releases", "commits"])
def test_the_peer_reads_what_we_write(request, union, name):
    peer = pytest.importorskip("support.peer")
    url = union.load(request.getfixturevalue(name).read_bytes())
    schema = (NS if name == "commits" else RELEASES_NS)["schema"]
    queries = {
        f"SELECT ?s {{ ?s <{rdflib.RDFS.subClassOf}> <{schema}Event> }}": "s",
        f"SELECT ?p ?o {{ <{schema}Book> ?p ?o }}": "po",
    }
    with peer.peer_on(url) as other:
        for index, (when, truth) in enumerate(outside.true_states(f"schemaorg-{name}")):
            for query, variables in (
                queries.items() if index % 20 == 7 and (name == "releases" or index > 60) else ()
            ):
                assert truth.query(query)
                assert peer.rows(other.version(query, datetime.fromisoformat(when)), variables) == bag(
                    truth.query(query)
                )
