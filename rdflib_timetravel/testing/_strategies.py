"""Hypothesis strategies for histories and for moments in them."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias, TypeVar

from rdflib import XSD, Literal, Namespace, URIRef

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel.testing._history import History

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("the strategies need Hypothesis, which is in the `testing` extra") from error

_T = TypeVar("_T")
_Choices: TypeAlias = Iterable[_T] | st.SearchStrategy[_T] | None

_EX = Namespace("https://example.org/")
_START = datetime(2020, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_GAPS = [
    timedelta(days=1),
    timedelta(0),
    timedelta(seconds=1),
    timedelta(milliseconds=250),
    timedelta(days=400),
]
# No two are equal in value, so that a store which respells literals keeps them apart.
_LITERALS = [
    Literal("x"),
    Literal("y"),
    Literal(""),
    Literal(0),
    Literal(7),
    Literal(False),
    Literal("x", lang="en"),
    Literal("x", lang="en-GB"),
    Literal("1.5", datatype=XSD.decimal),
    Literal("2020-05-05T10:00:00+00:00", datatype=XSD.dateTime),
    Literal("x", datatype=_EX.datatype),
    Literal('" } } ; INSERT DATA { GRAPH <urn:g> { # .'),
    Literal("a\tb\r\nc \\ \\u0041 '''"),
    Literal("é 漢 😀 \u2028"),
    Literal("https://example.org/a"),
]


def _strategy(name: str, given: _Choices[_T], default: list[Any]) -> st.SearchStrategy[_T]:
    if isinstance(given, st.SearchStrategy):
        return given
    choices = (
        default
        if given is None
        else sorted(given, key=repr)
        if isinstance(given, set | frozenset)
        else list(given)
    )
    if not choices:
        raise UsageError(f"{name} must not be empty")
    return st.sampled_from(choices)


def histories(
    *,
    subjects: _Choices[URIRef] = None,
    predicates: _Choices[URIRef] = None,
    objects: _Choices[URIRef | Literal] = None,
    graphs: _Choices[URIRef | None] = None,
    max_commits: int = 8,
    merges: bool = True,
) -> st.SearchStrategy[History]:
    """Histories with deletions, restorations, re-added triples, merges, tied times and awkward literals.

    Args:
        subjects: A list of terms, or a strategy for them. So are the next three.
        predicates: See `subjects`.
        objects: See `subjects`. A merge can also put a subject in an object's place.
        graphs: See `subjects`. None among them is the default graph.
        max_commits: The most commits in one history.
        merges: Whether to draw merges.
    """
    if max_commits < 1:
        raise UsageError("max_commits must be at least 1")
    entities = [_EX.a, _EX.b, _EX.c]
    quad = st.tuples(
        _strategy("subjects", subjects, entities),
        _strategy("predicates", predicates, [_EX.p, _EX.q]),
        _strategy("objects", objects, [_LITERALS[0], *entities, *_LITERALS[1:], *entities]),
        _strategy("graphs", graphs, [None, _EX.g, _EX.h]),
    )
    # An action picks from the state by index, so dropping any of them leaves a valid history to shrink to.
    index = st.integers(0, 11)
    actions: list[st.SearchStrategy[tuple[str, Any]]] = [
        st.tuples(st.just("edit"), st.tuples(st.lists(quad, max_size=4), st.lists(index, max_size=3))),
        *[st.tuples(st.just(name), index) for name in ("delete", "restore", "copy")],
        *[st.tuples(st.just("merge"), st.tuples(index, index))] * merges,
    ]
    later = st.lists(
        st.tuples(st.sampled_from(_GAPS), st.one_of(actions)), min_size=0, max_size=max_commits - 1
    )
    return st.builds(_play, st.lists(quad, min_size=1, max_size=8), later)


def _play(first: list[Any], later: list[tuple[timedelta, tuple[str, Any]]]) -> History:
    history, time = History().commit(_START, add=first), _START
    ever: dict[Any, None] = {}
    for gap, (action, argument) in later:
        state = sorted(history._state(), key=repr)  # noqa: SLF001
        ever.update(dict.fromkeys(state))
        alive, gone = sorted({quad[0] for quad in state}), [quad for quad in ever if quad not in state]
        add, remove = [], []
        if action == "edit":
            add = [quad for quad in argument[0] if quad not in state]
            remove = [state[n % len(state)] for n in argument[1] if state]
        elif action == "delete" and alive:
            remove = [quad for quad in state if quad[0] == alive[argument % len(alive)]]
        elif action == "restore" and gone:
            add = [quad for quad in gone if quad[0] == gone[argument % len(gone)][0]]
        elif action == "copy" and state:  # the same triple in a second graph
            triple = state[argument % len(state)][:3]
            add = [(*triple, quad[3]) for quad in ever if (*triple, quad[3]) not in state][:1]
        elif action == "merge" and len(alive) > 1:
            survivor = alive.pop(argument[0] % len(alive))
            history.merge(time := time + gap, survivor, alive[argument[1] % len(alive)])
        if add or remove:
            history.commit(time := time + gap, add, remove)
    return history


def moments(history: History) -> st.SearchStrategy[datetime]:
    """The moments that tell most about a history: on, just before, between and after its changes."""
    times = history.times
    if not times:
        raise UsageError("the history has no commits")
    between = [earlier + (later - earlier) / 2 for earlier, later in zip(times, times[1:], strict=False)]  # noqa: RUF007
    return st.sampled_from(
        [*times, *[time - _TICK for time in times], *between, times[-1] + timedelta(days=1)]
    )
