"""Relations: batches of rows, each of which holds in an interval.

A row is `(start, end, term, ...)`, with None for a variable that is unbound. At any moment the relation is the bag of
the rows whose intervals cover it. So equal rows may overlap, and then count as repeats, or meet, and then are one.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.tree import Var, Variables, variables_in
from rdflib_timetravel._timelines.scanning import FIRST_TERM, Row, tuple_getter

_T = TypeVar("_T")

#: An operator hands its rows on when it has made about this many.
BATCH_SIZE = 8000


class Window(NamedTuple):
    """The moments that a query is asked about. It excludes its end."""

    start: Moment
    end: Moment

    @property
    def is_instant(self) -> bool:
        return self.end == self.start + 1


class Relation(NamedTuple):
    columns: Variables
    #: The columns that never hold None.
    certain: frozenset[Var]
    #: They can be read only once, and nobody changes one.
    batches: Iterable[Sequence[Row]]
    #: Whether its rows are distinct keys that hold throughout the window, as those are that are handed to an operator.
    is_seed: bool = False

    def rows(self) -> Iterator[Row]:
        return chain.from_iterable(self.batches)

    def places(self, variables: Iterable[Var]) -> list[int]:
        """Where some of its columns stand in a row."""
        return [FIRST_TERM + self.columns.index(variable) for variable in variables]

    def widened(self, columns: Variables) -> "Relation":
        """The relation with any of these columns that it lacks, unbound."""
        missing = variables_in(column for column in columns if column not in self.columns)
        if not missing:
            return self
        padding = (None,) * len(missing)
        batches = ([row + padding for row in batch] for batch in self.batches)
        return Relation(self.columns + missing, self.certain, batches)

    def projected(self, columns: Variables) -> "Relation":
        """The relation with just these columns. Any that it lacks is unbound."""
        wide = self.widened(columns)
        if columns == wide.columns:
            return wide
        reshape = tuple_getter([0, 1, *wide.places(columns)])
        batches = (list(map(reshape, batch)) for batch in wide.batches)
        return Relation(columns, self.certain.intersection(columns), batches)


def in_batches(rows: Iterable[_T]) -> Iterator[list[_T]]:
    remaining = iter(rows)
    while batch := list(islice(remaining, BATCH_SIZE)):
        yield batch


def seed_of(columns: Variables, keys: Iterable[tuple[Any, ...]], window: Window) -> Relation:
    """The keys that an operator is to be evaluated for. It can be read any number of times."""
    interval = tuple(window)
    return Relation(columns, frozenset(columns), [[interval + key for key in keys]], is_seed=True)


def gaps(start: Moment, end: Moment, covering: Iterable[Sequence[Any]]) -> list[tuple[Moment, Moment]]:
    """The parts of an interval that none of some others covers. Each of those begins with its start and its end."""
    found = []
    for since, until in sorted([(each[0], each[1]) for each in covering]):
        if since >= end:
            break
        if since > start:
            found.append((start, since))
        if until > start:
            start = until
            if start >= end:
                return found
    found.append((start, end))
    return found


def intervals_by_terms(rows: Iterable[Row]) -> dict[tuple[Any, ...], Intervals]:
    """Each distinct row's terms, in order of first appearance, with the moments at which it holds at least once."""
    held: dict[tuple[Any, ...], Intervals] = {}
    repeated = defaultdict(list)
    for row in rows:
        terms = row[FIRST_TERM:]
        if terms in held:
            repeated[terms].append((row[0], row[1]))
        else:
            held[terms] = ((row[0], row[1]),)
    for terms, others in repeated.items():
        held[terms] = unite([*held[terms], *others])
    return held


def distinct(rows: Iterable[Row]) -> list[Row]:
    """The rows with no repeat at any moment."""
    held = intervals_by_terms(rows)
    return [interval + terms for terms, intervals in held.items() for interval in intervals]


def numbered_copies(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows, each with a number added. At a moment when n rows are equal, they have the numbers from 0 to n - 1."""
    changes: dict[tuple[Any, ...], Counter[Moment]] = defaultdict(Counter)
    for row in rows:
        changes[row[FIRST_TERM:]].update({row[0]: 1, row[1]: -1})
    for terms, its_changes in changes.items():
        starts: list[Moment] = []
        for moment, change in sorted(its_changes.items()):
            starts += [moment] * change
            for _ in range(-change):
                since = starts.pop()
                yield (since, moment, *terms, len(starts))


def coverage(
    batches: Iterable[Sequence[Row]], window: Window, settled_from: Callable[[Moment], None] | None = None
) -> Intervals:
    """The moments at which there is any row. It reads no further once that is the whole window.

    `settled_from` is told of each moment from which on there is a row throughout.
    """
    covered: Intervals = ()
    for batch in batches:
        covered = unite([*covered, *{(row[0], row[1]) for row in batch}])
        if covered == (window,):
            break
        if settled_from and covered and covered[-1][1] == window.end:
            settled_from(covered[-1][0])
    return covered
