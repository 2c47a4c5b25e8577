"""How many requests a question takes."""

import pytest
from rdflib import Literal
from support.oracle import EX

from rdflib_timetravel import Archive
from rdflib_timetravel.testing import History

N = 300
HISTORY = History().commit(
    "2020",
    add=[
        quad
        for n in range(N)
        for quad in [
            (EX.root, EX.cites, EX[f"w{n}"], EX.g),
            (EX[f"w{n}"], EX.title, Literal(f"t{n}"), EX.g),
            (EX[f"w{n}"], EX.by, EX[f"p{n}"], EX.g),
            (EX[f"p{n}"], EX.name, Literal(f"n{n}"), EX.g),
        ]
    ],
)
HISTORY.commit("2021", remove=[(EX[f"w{n}"], EX.title, Literal(f"t{n}"), EX.g) for n in range(0, N, 2)])


@pytest.fixture
def proxy(proxy_to, oxigraph):
    return proxy_to(oxigraph.load(HISTORY))


def scans(proxy):
    return [request for request in proxy.requests if request.scans_updates]


def test_opening_sends_nothing(proxy):
    Archive(proxy.url).at("2020")
    assert proxy.requests == []


@pytest.mark.parametrize(
    ("where", "most"),
    [
        (":root :cites ?w . ?w :title ?t", 12),
        (":root :cites ?w . ?w :by ?p . ?p :name ?n", 16),
        (":root :cites/:by/:name ?n", 16),
        (":root :cites ?w OPTIONAL { ?w :title ?t } OPTIONAL { ?w :by ?p }", 20),
    ],
)
def test_a_query_from_an_iri_is_batched_and_never_scans(proxy, where, most):
    assert len(Archive(proxy.url).at("2020").query(f"SELECT * {{ {where} }}", initNs={"": EX})) == N
    assert len(proxy.requests) <= most
    assert scans(proxy) == []


def test_graph_from_an_iri_does_not_list_every_graph(proxy):
    assert (
        len(Archive(proxy.url).dataset("2020").query(f"SELECT * {{ GRAPH ?g {{ <{EX.w1}> ?p ?o }} }}")) == 2
    )
    assert len(proxy.requests) == 1


def test_lookups_by_object_are_batched(proxy):
    past = Archive(proxy.url).at("2020")
    assert sum(len(list(past.subjects(EX.by, p))) for p in past.subjects(EX.name)) == N
    assert len(proxy.requests) < 25


def test_repeated_misses_on_one_predicate_fetch_it_once(proxy):
    past = Archive(proxy.url).at("2020")
    assert [past.value(None, EX.title, Literal(f"t{n}")) for n in range(N)] == [EX[f"w{n}"] for n in range(N)]
    assert len(proxy.requests) < 25


def test_choices_are_fetched_together(proxy):
    assert (
        len(
            list(
                Archive(proxy.url)
                .at("2020")
                .triples_choices(([EX[f"w{n}"] for n in range(99)], EX.title, None))
            )
        )
        == 99
    )
    assert len(proxy.requests) <= 5


@pytest.mark.parametrize("query", ["ASK { ?s :title ?t }", "SELECT * { ?s :title ?t } LIMIT 1"])
def test_one_answer_does_not_pay_for_the_pattern(proxy, query):
    assert Archive(proxy.url).at("2020").query(query, initNs={"": EX})
    assert scans(proxy) == []


def test_a_hasty_query_still_finds_what_is_gone(proxy):
    assert Archive(proxy.url).at("2020").query('ASK { ?s :title ?t FILTER(?t = "t4") }', initNs={"": EX})


def test_one_read_serves_every_moment(proxy):
    archive = Archive(proxy.url)
    assert len(list(archive.at("2020").subjects(EX.title))) == N
    asked = len(proxy.requests)
    assert [len(list(archive.at(year).subjects(EX.title))) for year in ("2019", "2021")] == [0, N // 2]
    assert archive.at("2020").value(EX.w0, EX.title) == Literal("t0")
    assert len(proxy.requests) == asked
    archive.refresh()
    assert archive.at("2020").value(EX.w0, EX.title) == Literal("t0")
    assert len(proxy.requests) > asked
