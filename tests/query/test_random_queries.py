"""Random queries on random histories. At each moment the answer must be Oxigraph's on that state."""

import re
from collections import Counter
from itertools import pairwise
from random import Random

import pytest
from hypothesis import example, given, note
from hypothesis import strategies as st
from support import random_queries
from support.random_queries import (
    FUNCTIONS,
    GRAPHS,
    QueryMaker,
    agree,
    our_rows,
    random_history,
    store_of,
    true_rows,
    years_of,
)
from support.strategies import examples

from rdflib_timetravel import Archive

seeds = st.integers(0, 2**32)
QUERIES_FOR_A_HISTORY = 12


def covers(start, end, moment):
    return (start is None or start <= moment) and (end is None or moment < end)


def stores_by_moment(history):
    states = [(), *[commit.state for commit in history.commits]]
    return dict(zip(years_of(history), map(store_of, states), strict=True))


def bag(rows):
    return Counter(our_rows(rows))


def check_across_time(archive, query, stores, *, ordered):
    truth = {moment: true_rows(store, query) for moment, store in stores.items()}
    versions = archive.query_versions(query.ours)
    periods, spans = list(versions), versions.spans()
    for moment, rows in truth.items():
        (answer,) = [period.result for period in periods if covers(period.start, period.end, moment)]
        assert agree(our_rows(answer), rows, ordered=ordered), moment
        held = [row for row, intervals in spans if any(covers(*each, moment) for each in intervals)]
        assert set(our_rows(held)) == set(rows), moment

    bags = {moment: Counter(rows) for moment, rows in truth.items()}
    deltas = {delta.time.year: delta for delta in archive.query_changes(query.ours)}
    for earlier, later in pairwise(bags):
        delta = deltas.pop(later.year, None)
        added, removed = (bag(delta.added), bag(delta.removed)) if delta else (Counter(), Counter())
        # Our rows may differ only in how a number is spelt, where the oracle's do not.
        assert added - removed == bags[later] - bags[earlier], later
        assert removed - added == bags[earlier] - bags[later], later
    assert not deltas

    _, first, _, last, _ = bags
    delta = archive.query_diff(query.ours, first, last)
    assert bag(delta.added) - bag(delta.removed) == bags[last] - bags[first]
    assert bag(delta.removed) - bag(delta.added) == bags[first] - bags[last]
    (period,) = archive.query_versions(query.ours, last, last)
    assert agree(our_rows(period.result), truth[last], ordered=ordered)


@pytest.mark.parametrize("host", ["file", "oxigraph"], indirect=True)
@examples(0.5)
@given(seed=seeds, cache_size=st.sampled_from([250_000, 250_000, 3]))
def test_the_native_engine_answers_as_the_specification_says(host, open_archive, seed, cache_size):
    random = Random(seed)
    literals = [*random_queries.NUMBERS, *random_queries.STRINGS, *random_queries.OTHERS]
    if host.server:
        # One property never has two spellings of a value, since a server then loses its past (docs/answers.md).
        literals = [random_queries.RESPELT.get(literal, literal) for literal in literals]
    history = random_history(random, GRAPHS, literals)
    archive = open_archive(host(history.nquads()), cache_size=cache_size)
    stores = stores_by_moment(history)
    # With no cache to speak of, each query of a server takes hundreds of requests.
    for _ in range(2 if host.server and cache_size < 10 else QUERIES_FOR_A_HISTORY):
        maker = QueryMaker(random)
        query = maker.query()
        note(query.ours)
        check_across_time(archive, query, stores, ordered=maker.ordered)


@examples(0.5)
@example(seed=2192)
@given(seed=seeds)
def test_rdflibs_engine_with_our_plan_answers_as_the_specification_says(tmp_path_factory, seed):
    """rdflib still evaluates the functions, so only those that it has right are used."""
    random = Random(seed)
    history = random_history(random, GRAPHS)
    path = tmp_path_factory.mktemp("history") / "history.nq"
    path.write_text(history.nquads())
    archive, stores = Archive(path, engine="rdflib"), stores_by_moment(history)
    for _ in range(QUERIES_FOR_A_HISTORY):
        query = QueryMaker(random, plain_functions=True).query()
        note(query.ours)
        check_across_time(archive, query, stores, ordered=False)


@given(seed=seeds)
def test_rows_come_in_one_order_live_and_indexed(tmp_path_factory, seed):
    random = Random(seed)
    folder = tmp_path_factory.mktemp("history")
    (folder / "history.nq").write_text(random_history(random, GRAPHS).nquads())
    live, indexed = Archive(folder / "history.nq"), Archive(folder / "history.nq", index=folder / "index.db")
    for _ in range(QUERIES_FOR_A_HISTORY):
        query = random_queries.PROLOGUE + QueryMaker(random).select(2).ours
        if "LIMIT" not in query.rpartition("}")[2]:
            query = re.sub(r"OFFSET 1$", "", query) + random.choice(["", " LIMIT 3"])
        note(query)
        assert list(live.query_versions(query)) == list(indexed.query_versions(query))


def test_the_generator_reaches_every_construct_and_its_queries_have_answers():
    random = Random(1)
    store = store_of(random_history(random, GRAPHS).commits[0].state)
    queries = [QueryMaker(random).query() for _ in range(3000)]
    texts = " ".join(query.ours for query in queries)
    functions = re.findall(r"[\w:]{2,}\(", " ".join(each for kind in FUNCTIONS.values() for each in kind))
    keywords = "OPTIONAL MINUS UNION GRAPH VALUES UNDEF BIND EXISTS HAVING OFFSET FROM DESCRIBE AVG SAMPLE"
    assert [word for word in [*functions, *keywords.split()] if word not in texts] == []
    assert sum(bool(true_rows(store, query)) for query in queries[:300]) > 100
