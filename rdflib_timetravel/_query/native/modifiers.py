"""ORDER BY, projection, DISTINCT, OFFSET and LIMIT.

A sorted relation is one list for all of time. At any moment, the rows that then hold stand in it in their order.
"""

import heapq
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.native.aggregates import SortKeyOf
from rdflib_timetravel._query.native.relations import Relation, Window, distinct, gaps
from rdflib_timetravel._query.tree import Select, Variables
from rdflib_timetravel._timelines.scanning import FIRST_TERM, Row, tuple_getter

#: LIMIT with no ORDER BY sorts this many rows at a time. Of a smaller result, every source then gives the same rows.
_ROWS_IN_A_RUN = 500


class Stopping(NamedTuple):
    """How a LIMIT with no ORDER BY can spare reading."""

    #: As for `Scanner`.
    reads_sparingly: bool
    #: Is told of each moment from which on there are enough rows. Only a query's own LIMIT settles its answer.
    settled_from: Callable[[Moment], None] | None


def modified(
    relation: Relation, select: Select, window: Window, sort_key: SortKeyOf, stopping: Stopping
) -> Relation:
    """A relation with a SELECT's modifiers applied. Nothing is read until its batches are."""
    if not (select.order or select.is_sliced or select.is_distinct):
        return relation.projected(select.columns)

    def batches() -> Iterator[Sequence[Row]]:
        if select.limit == 0:
            return
        if select.order:
            rows = _ordered(relation, select, window, sort_key)
        elif select.is_sliced:
            rows = _first_rows(relation.projected(select.columns), select, window, stopping)
        else:
            rows = _all_distinct(relation.projected(select.columns))
        if rows := _sliced(rows, select, window):
            yield rows

    return Relation(select.columns, relation.certain.intersection(select.columns), batches())


def in_term_order(rows: Iterable[Row], relation: Relation, columns: Variables) -> list[Row]:
    """Some of a relation's rows, in an order that depends on their terms alone."""
    terms_of = tuple_getter(relation.places(columns))
    if not relation.certain.issuperset(columns):
        return sorted(rows, key=lambda row: [term or "" for term in terms_of(row)])
    return sorted(rows, key=itemgetter(*relation.places(columns))) if columns else list(rows)


def _all_distinct(relation: Relation) -> list[Row]:
    seen: dict[Row, None] = {}
    for batch in relation.batches:
        seen.update(dict.fromkeys(batch))
    return distinct(seen)


def _ordered(relation: Relation, select: Select, window: Window, sort_key: SortKeyOf) -> list[Row]:
    hidden = tuple({key.variable: None for key in select.order if key.variable not in select.columns})
    relation = relation.projected(select.columns + hidden)
    rows = _all_distinct(relation) if select.is_distinct else list(relation.rows())
    if select.limit is not None and window.is_instant and not (select.is_distinct and hidden):
        rows = _contenders(rows, relation, select, sort_key)
    rows = in_term_order(rows, relation, select.columns)
    # Sorting is stable, so the first key is applied last.
    for key in reversed(select.order):
        term_of = itemgetter(*relation.places([key.variable]))
        keys = {term: sort_key(term) for term in set(map(term_of, rows))}
        rows.sort(key=lambda row: keys[term_of(row)], reverse=key.is_descending)
    if hidden:
        rows = [row[: -len(hidden)] for row in rows]
        if select.is_distinct:
            rows = list(first_occurrences(rows, {}))
    return rows


def _contenders(rows: list[Row], relation: Relation, select: Select, sort_key: SortKeyOf) -> list[Row]:
    """The rows of one moment whose first key is among the best, since only these need sorting."""
    wanted = select.offset + (select.limit or 0)
    if len(rows) <= wanted:
        return rows
    first = select.order[0]
    term_of = itemgetter(*relation.places([first.variable]))
    keys = {term: sort_key(term) for term in set(map(term_of, rows))}
    best = heapq.nlargest if first.is_descending else heapq.nsmallest
    best_keys = set(best(wanted, map(keys.__getitem__, map(term_of, rows))))
    terms = {term for term, key in keys.items() if key in best_keys}
    return [row for row in rows if term_of(row) in terms]


def first_occurrences(rows: Iterable[Row], seen: dict[tuple[Any, ...], Intervals]) -> Iterator[Row]:
    """Each row, for the moments at which no equal row has come before it."""
    for row in rows:
        terms = row[FIRST_TERM:]
        if terms not in seen:
            seen[terms] = ((row[0], row[1]),)
            yield row
        elif new := gaps(row[0], row[1], seen[terms]):
            seen[terms] = unite([*seen[terms], *new])
            yield from [gap + terms for gap in new]


def _first_rows(relation: Relation, select: Select, window: Window, stopping: Stopping) -> list[Row]:
    """Rows in some order, until there are enough at every moment."""
    runs: Iterable[Iterable[Row]] = relation.batches
    if not stopping.reads_sparingly:
        remaining = relation.rows()
        runs = iter(lambda: list(islice(remaining, _ROWS_IN_A_RUN)), [])
    rows: list[Row] = []
    seen: dict[tuple[Any, ...], Intervals] = {}
    wanted = next_check = select.offset + (select.limit or 0)
    for run in runs:
        in_order = in_term_order(run, relation, select.columns)
        rows += first_occurrences(in_order, seen) if select.is_distinct else in_order
        if select.limit is not None and len(rows) >= next_check:
            settled = window.start if window.is_instant else _enough_from(rows, wanted, window)
            if settled == window.start:
                break
            if stopping.settled_from:
                stopping.settled_from(settled)
            next_check = 2 * len(rows)
    return rows


def _enough_from(rows: list[Row], wanted: int, window: Window) -> Moment:
    """The moment from which on there are always so many rows. It is the window's end if there is none."""
    changes = Counter(map(itemgetter(0), rows))
    changes.subtract(Counter(map(itemgetter(1), rows)))
    settled, size = window.start, 0
    for since, until in pairwise(sorted({*window, *changes})):
        size += changes[since]
        if size < wanted:
            settled = until
    return settled


def _sliced(rows: list[Row], select: Select, window: Window) -> list[Row]:
    """Each row for the moments at which OFFSET and LIMIT take it, still in order."""
    first = select.offset
    stop = len(rows) if select.limit is None else first + select.limit
    if window.is_instant or (first == 0 and stop >= len(rows)):
        return rows[first:stop]
    if first >= len(rows):
        return []
    beginning: dict[Moment, list[int]] = defaultdict(list)
    ending: dict[Moment, list[int]] = defaultdict(list)
    for rank, row in enumerate(rows):
        beginning[row[0]].append(rank)
        ending[row[1]].append(rank)
    page = _Page(first, stop)
    for moment in sorted({*beginning, *ending} - {window.end}):
        # The last ranks are taken out first, since those are the quickest to take from a list.
        for rank in reversed(ending.get(moment, ())):
            page.remove(rank, moment)
        for rank in beginning.get(moment, ()):
            page.add(rank, moment)
    return [(since, until, *rows[rank][FIRST_TERM:]) for rank, since, until in page.stays(window.end)]


class _Page:
    """The ranks of the rows that hold as time goes on, and when each was between two places among them."""

    def __init__(self, first: int, stop: int) -> None:
        self._first = first
        self._stop = stop
        self._ranks: list[int] = []
        self._entered: dict[int, Moment] = {}
        self._stays: list[tuple[int, Moment, Moment]] = []

    def add(self, rank: int, moment: Moment) -> None:
        ranks = self._ranks
        place = bisect_left(ranks, rank)
        ranks.insert(place, rank)
        if place < self._stop and len(ranks) > self._first:
            self._entered[ranks[max(place, self._first)]] = moment
            if len(ranks) > self._stop:
                self._leave(ranks[self._stop], moment)

    def remove(self, rank: int, moment: Moment) -> None:
        ranks = self._ranks
        place = bisect_left(ranks, rank)
        if place < self._stop and len(ranks) > self._first:
            self._leave(ranks[max(place, self._first)], moment)
            if len(ranks) > self._stop:
                self._entered[ranks[self._stop]] = moment
        del ranks[place]

    def stays(self, end: Moment) -> list[tuple[int, Moment, Moment]]:
        for rank in list(self._entered):
            self._leave(rank, end)
        return sorted(self._stays)

    def _leave(self, rank: int, moment: Moment) -> None:
        since = self._entered.pop(rank)
        if since < moment:
            self._stays.append((rank, since, moment))
