"""Generated histories and queries, against a second source that is loaded with the true states."""

from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import Phase, find, given, note, settings
from hypothesis import strategies as st
from support.spelled import DEFAULT, PROV, A, B, C, G, H, P, Q, Quad, typed, yearly
from support.strategies import (
    ENTITIES,
    FORMS,
    PATTERNS,
    RESTRICTIONS,
    crowded_histories,
    examples,
    queries,
    query_about,
    spelled_histories,
    twins,
)
from support.trial import CACHES, Trial, graphs_of

caches = st.sampled_from(list(CACHES))
untracked_options = st.sampled_from(["keep", "keep", "hide"])


def intervals(history):
    """Each end is on a change, or on the instant before one."""
    return st.lists(st.sampled_from(history.moments), min_size=2, max_size=2).map(sorted)


@pytest.mark.index_everywhere
@pytest.mark.short_set
@examples(0.3)
@given(data=st.data(), cache=caches, untracked=untracked_options)
def test_states_patterns_and_deltas(host, held_by, open_archive, data, cache, untracked):
    history = data.draw(spelled_histories(graphs_of(host)))
    quad = data.draw(st.sampled_from(sorted(history.quads)))
    value = data.draw(twins(quad.object))
    start, end = data.draw(intervals(history))
    trial = Trial(history, host, held_by, open_archive, constants=[value], cache=cache, untracked=untracked)

    # The narrowest pattern goes first, since a warm cache answers it from any wider one.
    for subject in (quad.subject, None):
        for predicate, wanted in [
            (quad.predicate, value),
            (None, value),
            (quad.predicate, None),
            (None, None),
        ]:
            trial.check_pattern(start, subject, predicate, wanted)
            trial.check_pattern(end, subject, predicate, wanted, quad.graph)
    trial.check_delta(start, end)
    trial.check_entity(data.draw(st.sampled_from(ENTITIES)), end)


@pytest.mark.index_everywhere
@pytest.mark.short_set
@examples(0.3)
@given(data=st.data(), cache=caches, untracked=untracked_options)
def test_queries_at_a_moment_across_versions_and_as_deltas(
    host, held_by, open_archive, data, cache, untracked
):
    history = data.draw(spelled_histories(graphs_of(host)))
    query = data.draw(queries(history))
    note(query.text())
    start, end = data.draw(intervals(history))
    constants = [query.constant]
    trial = Trial(history, host, held_by, open_archive, constants=constants, cache=cache, untracked=untracked)
    trial.check_query(
        query, data.draw(st.sampled_from([None, start])), data.draw(st.sampled_from([None, end]))
    )


@examples(0.5)
@given(data=st.data())
def test_states_of_a_crowded_property(host, held_by, open_archive, data):
    history = data.draw(crowded_histories(graphs_of(host)))
    Trial(history, host, held_by, open_archive).check_delta(history.moments[1], history.moments[-1])


PRICE, SAME_PRICE, OTHER_PRICE = (typed(text, "decimal") for text in ("9.90", "9.9", "12.5"))
LINKS = {Quad(A, P, B), Quad(B, Q, C)}
PRICES = yearly(
    {Quad(A, P, PRICE), Quad(B, Q, PRICE), Quad(C, Q, OTHER_PRICE, H)},
    {Quad(A, P, PRICE), Quad(B, P, OTHER_PRICE), Quad(B, Q, SAME_PRICE, H), Quad(A, Q, PRICE), *LINKS},
    {Quad(A, P, OTHER_PRICE, H), Quad(C, Q, PRICE), Quad(C, P, SAME_PRICE)},
    {Quad(B, Q, OTHER_PRICE)},
)
KINDS = {
    **{name: (form, PATTERNS["constant"]) for name, form in FORMS.items()},
    # On a server, some entity has the price throughout, so this has to ask about one of them.
    "ask": (FORMS["ask"], PATTERNS["constant of an entity"]),
    **{name: (FORMS["select"], pattern) for name, pattern in PATTERNS.items()},
    **{text: (FORMS["select"], PATTERNS["predicate"], text) for text in RESTRICTIONS if text},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("host", ["file", "oxigraph"], indirect=True)
def test_every_kind_of_query_agrees_at_both_ends_of_an_interval(host, held_by, open_archive, kind):
    query = query_about(Quad(A, P, PRICE), *KINDS[kind], predicate=Q)
    trial = Trial(PRICES, host, held_by, open_archive)
    answers = list(trial.answers(query).values())
    assert any(before != after for before, after in pairwise(answers[1:6])), "the answer must change"
    _, in_2020, before_2021, in_2021, before_2022, in_2022, *_ = PRICES.moments
    for start, end in [(in_2020, in_2022), (before_2021, before_2022), (in_2021, in_2021)]:
        trial.check_query(query, start, end)


def changes(history):
    """What each later commit removes and adds."""
    states = [commit.state for commit in history.commits]
    return [(before - after, after - before) for before, after in pairwise(states)]


def has_twins_at_once(history):
    for commit in history.commits:
        prices = [quad._replace(object=PRICE) for quad in commit.state if quad.object in {PRICE, SAME_PRICE}]
        if len(set(prices)) < len(prices):
            return True
    return False


def moves_a_triple(history, source, target):
    for removed, added in changes(history):
        if any(quad.graph == source and quad._replace(graph=target) in added for quad in removed):
            return True
    return False


def copies_a_triple(history, source, target):
    for before, after in pairwise(history.commits):
        kept, added = before.state & after.state, after.state - before.state
        if any(quad.graph == source and quad._replace(graph=target) in added for quad in kept):
            return True
    return False


def has_near_floats(history):
    near = Counter(quad[:2] for quad in history.commits[-1].state if quad.object.startswith('"45.123'))
    return any(count > 1 for count in near.values())


REACHED = {
    "twins at once": has_twins_at_once,
    "near floats": has_near_floats,
    "a move": lambda history: moves_a_triple(history, G, H),
    "a copy from the default graph": lambda history: copies_a_triple(history, DEFAULT, G),
    "a copy to the default graph": lambda history: copies_a_triple(history, G, DEFAULT),
    "tracked PROV": lambda history: any(PROV in repr(change) for change in changes(history)),
    "untracked PROV": lambda history: any(PROV in quad.predicate for quad in history.untracked),
    "a tie": lambda history: any(a.time == b.time and a != b for a, b in pairwise(history.commits)),
}


def test_the_strategy_reaches_every_awkward_case():
    missing = dict(REACHED)

    def completes_the_list(history):
        for name, is_reached in list(missing.items()):
            if is_reached(history):
                del missing[name]
        return not missing

    search = settings(max_examples=2000, phases=[Phase.generate], derandomize=True)
    find(spelled_histories([G, DEFAULT, H]), completes_the_list, settings=search)
    assert not missing
