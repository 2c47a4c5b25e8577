"""What only Virtuoso does: its row cap, and its dates."""

from itertools import product

from rdflib import Literal
from support.oracle import EX, assert_same, retitled
from support.servers import select
from support.spelled import A, B, C, G, H, P, Q, Quad, typed, yearly

from rdflib_timetravel import Archive
from rdflib_timetravel.testing import History


def test_one_subject_with_more_rows_than_the_cap(virtuoso):
    old = [(EX.a, EX.p, Literal(f"é{n}"), EX.g) for n in range(12_000)]
    history = (
        History().commit("2020", add=old).commit("2021", remove=old[:700], add=[(EX.a, EX.p, EX.b, EX.g)])
    )
    url, truth = virtuoso.load(history.nquads()), history.expected("2020")
    for pattern in [(EX.a, None, None), (None, EX.p, None)]:
        assert_same(Archive(url).at("2020"), truth, pattern)


def test_more_entities_and_updates_than_the_cap(virtuoso):
    old = [(EX[f"é{n}"], EX.p, Literal("x" * 3000 if n == 5 else n), EX.g) for n in range(10_500)]
    history = History().commit("2020", add=old).commit("2021", remove=old[:10_200])
    url, truth = virtuoso.load(history.nquads()), history.expected("2020")
    for pattern in [(None, EX.p, None), (None, None, None)]:
        assert_same(Archive(url).at("2020"), truth, pattern)


def test_a_date_whose_zone_virtuoso_changes_is_still_undone(virtuoso):
    """It compresses neighbouring dates together, and then shows them all with a Z or all without."""
    places = product([A, B, C], [G, H])
    dates = {
        Quad(subject, P, typed(f"2021-01-0{day}{'Z' * (day % 2)}", "date"), graph)
        for day, (subject, graph) in enumerate(places, 1)
    }
    names = {Quad(subject, Q, '"name"') for subject in (A, B, C)}
    virtuoso.start_afresh()  # How it compresses depends on what it has held before.
    url = virtuoso.load(yearly(names, names | dates).nquads())
    shown = select(url, f"SELECT (STR(?o) AS ?text) {{ ?s {P} ?o }}")
    assert sum(row["text"].endswith("Z") for row in shown) in (0, 6)
    assert list(Archive(url, on_damage="raise").at("2020").subjects(EX.p)) == []


def test_more_blank_nodes_than_the_cap(virtuoso):
    chain = "".join(f"_:n{n} <{EX.next}> _:n{n + 1} <{EX.g}> .\n" for n in range(10_100))
    past = Archive(virtuoso.load(retitled().nquads() + chain)).at("2020")
    assert sum((o, EX.next, None) in past for o in past.objects(None, EX.next)) == 10_099


def test_many_objects_in_one_search(virtuoso):
    things = [EX["long/" * 30 + str(n)] for n in range(250)]
    links = [(EX.a, EX.p, thing, EX.g) for thing in things]
    past = Archive(
        virtuoso.load(History().commit("2020", add=links).commit("2021", remove=links).nquads())
    ).at("2020")
    assert len(list(past.triples_choices((None, EX.p, things)))) == 250
