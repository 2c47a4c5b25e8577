"""OpenCitations' own data, as it was published."""

import random
import warnings
from collections import Counter
from datetime import UTC, datetime

import pytest
from rdflib import DCTERMS, URIRef
from support import outside
from support.oracle import bag
from support.outside import CITED_TITLES, OCC

from rdflib_timetravel import Archive, Graph, HistoryWarning, SourceError
from rdflib_timetravel.testing import OxigraphServer

pytestmark = pytest.mark.xdist_group("opencitations")
THEN = datetime(2017, 6, 1, tzinfo=UTC)
CITES = URIRef("http://purl.org/spar/cito/cites")


@pytest.fixture(autouse=True)
def _damage_is_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HistoryWarning)
        yield


@pytest.fixture(scope="module")
def corpus():
    with OxigraphServer(union_default_graph=True) as server:
        yield server.load(outside.occ_quads())


@pytest.fixture(scope="module")
def truth():
    return outside.occ_at(THEN)


def entities(archive, kind):
    return {fault.entity.rpartition("/")[2] for fault in archive.check() if fault.kind == kind}


def test_a_join_from_an_iri_takes_few_requests(corpus, truth, proxy_to):
    expected, proxy = bag(truth.query(CITED_TITLES)), proxy_to(corpus)
    assert expected.total() == 190
    assert bag(Graph(store="TimeTravel", at="2017-06-01", data=proxy.url).query(CITED_TITLES)) == expected
    assert 0 < len(proxy.requests) <= 15

    proxy.requests.clear()
    past = Archive(proxy.url).at(THEN)
    looped = [(c, t) for c in past.objects(URIRef(OCC + "1"), CITES) for t in past.objects(c, DCTERMS.title)]
    assert Counter(looped) == expected
    assert 0 < len(proxy.requests) < 15


def test_the_same_join_from_the_files(truth):
    data, provenance = (outside.folder("occ-2018") / name for name in ("data.nq.gz", "prov.nq.gz"))
    past = Graph(store="TimeTravel", at="2017-06-01", data=data, provenance=provenance)
    assert bag(past.query(CITED_TITLES)) == bag(truth.query(CITED_TITLES))


def test_the_original_zip(truth):
    folder = outside.folder("occ-2018")
    with pytest.raises(SourceError, match="jsonld_context"):
        Archive(folder / "dump-structure.zip")
    archive = Archive(folder / "dump-structure.zip", jsonld_context=folder / "context.json")
    assert bag(archive.at(THEN).query(CITED_TITLES)) == bag(truth.query(CITED_TITLES))
    # This Corpus names an agent through the activity that made the snapshot.
    assert all(version.agents for version in archive.history(OCC + "1"))
    assert Counter((fault.kind, fault.entity.removeprefix(OCC)) for fault in archive.check()).keys() == {
        ("missing-update", "920"),
        ("missing-update", "10973"),
        ("missing-update", "8721"),
        ("fork", "8721"),
    }


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("meta-2022-br", {"stub": 8, "doubled-snapshot": 1}),
        ("meta-editor", {}),
        ("meta-2020-demo", {}),
        ("meta-gen-info-dir", {"missing-data": 1}),
        ("tab-scientometrics", {"missing-update": 18, "missing-creation": 83}),
        ("tal-tests", {"doubled-snapshot": 1}),
    ],
)
def test_each_set_opens_and_its_damage_is_found(name, damaged):
    archive = Archive(outside.folder(name))
    assert archive.times()
    assert len(archive.at()) > 0 or name == "meta-gen-info-dir"
    found = Counter(fault.kind for fault in archive.check())
    assert {kind: found[kind] for kind in damaged or found} == damaged


def test_damage_is_put_down_to_the_right_entities():
    assert entities(Archive(outside.folder("meta-2022-br")), "doubled-snapshot") == {"06066"}
    archive = Archive(outside.folder("tab-scientometrics"))
    undeleted = {fault.entity for fault in archive.check() if "deletes the entity" in fault.cause}
    assert len(undeleted) >= 18
    assert all((entity, None, None) in archive.at() for entity in undeleted)


def states(archive, entity):
    return {version.time: set(version.graph) for version in archive.history(entity)}


def assert_patterns_agree(peer, other, archive, queries, start, end):
    for query, variables in queries.items():
        assert archive.at(end).query(query), query
        for when in (start, end):
            assert bag(archive.at(when).query(query)) == peer.rows(other.version(query, when), variables), (
                query
            )
        delta = archive.query_diff(query, start, end)
        theirs = [peer.rows(side, variables) for side in other.delta(query, start, end)]
        assert [bag(delta.added), bag(delta.removed)] == theirs, query


def test_the_peer_agrees_on_the_corpus(corpus):
    peer, archive = pytest.importorskip("support.peer"), Archive(corpus)
    changed = sorted({change.entity for change in archive.changes(None, "2017-12") if not change.created})
    cited = min(archive.at().objects(URIRef(OCC + "1"), CITES))
    queries = {
        f"SELECT ?p ?o {{ <{OCC}1> ?p ?o }}": "po",
        f"SELECT ?o {{ <{changed[0]}> <http://purl.org/spar/datacite/hasIdentifier> ?o }}": "o",
        f"SELECT ?s {{ ?s <{CITES}> <{cited}> }}": "s",
    }
    with peer.peer_on(corpus) as other:
        for entity in [OCC + "1", *random.Random(0).sample(changed, 8)]:
            assert states(archive, entity) == other.history(entity), entity
        assert_patterns_agree(
            peer, other, archive, queries, datetime(2016, 8, 1, tzinfo=UTC), datetime(2019, 1, 1, tzinfo=UTC)
        )


def test_the_peer_agrees_on_its_own_fixture(union):
    """But for br/2, whose one snapshot has two times. The peer hides untracked entities, so we do too."""
    peer, base = pytest.importorskip("support.peer"), "https://github.com/arcangelo7/time_agnostic/"
    (file,) = outside.folder("tal-tests").rglob("*.nq")
    url = union.load(file.read_bytes())
    archive = Archive(url, untracked="hide")
    tracked = [change.entity for change in archive.changes()]
    queries = {
        f"SELECT ?p ?o {{ <{base}ar/15519> ?p ?o }}": "po",
        "SELECT ?s ?o { ?s <http://purl.org/spar/pro/isHeldBy> ?o }": "so",
        "SELECT ?s ?o { ?s <http://www.essepuntato.it/2010/06/literalreification/hasLiteralValue> ?o }": "so",
    }
    with peer.peer_on(url) as other:
        assert len(tracked) == 20
        assert [str(e) for e in tracked if states(archive, e) != other.history(e)] == [base + "br/2"]
        assert_patterns_agree(
            peer, other, archive, queries, datetime(2021, 5, 20, tzinfo=UTC), datetime(2021, 7, 1, tzinfo=UTC)
        )
