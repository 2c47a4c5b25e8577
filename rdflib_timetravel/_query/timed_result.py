"""Reading the native engine's result: at one moment, and across time as periods, spans and deltas."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import rdflib
from rdflib.plugins.sparql.processor import SPARQLResult
from rdflib.query import Result

from rdflib_timetravel._ocdm.intervals import Intervals
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.native.relations import Window, intervals_by_terms, numbered_copies
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.query_cache import AnswerNodes
from rdflib_timetravel._query.rows import Rows
from rdflib_timetravel._query.tree import TRUE
from rdflib_timetravel._timelines.scanning import FIRST_TERM, Row

# Past this many changes at one moment, making the list of rows anew is quicker than changing it.
_MANY_CHANGES = 300


class ItemChange(NamedTuple):
    moment: Moment
    added: list[Any]
    removed: list[Any]

    @classmethod
    def between(cls, before: Iterable[Any], after: Iterable[Any], moment: Moment) -> "ItemChange":
        """The difference of two bags."""
        old, new = Counter(before), Counter(after)
        return cls(moment, list((new - old).elements()), list((old - new).elements()))

    def __bool__(self) -> bool:
        return bool(self.added or self.removed)


class ItemCopy(NamedTuple):
    """One copy of an item, and an unbroken interval in which the answer had it."""

    start: Moment
    end: Moment
    item: Any


class _Event(NamedTuple):
    """The ranks of the rows that begin and that end at a moment."""

    moment: Moment
    begun: list[int]
    ended: list[int]


class TimedResult:
    """A query's answer at every moment of a window.

    An item is what iterating over rdflib's result gives: a row of a SELECT, a triple, or the boolean of an ASK.

    Args:
        rows: The terms of each item, with its interval. Those that hold at one moment stand in the answer's order.
    """

    def __init__(self, plan: Plan, rows: list[Row], window: Window, nodes: AnswerNodes) -> None:
        self.rows = rows
        self._plan = plan
        self._window = window
        self._nodes = nodes

    def items(self, rows: Sequence[Row], first_term: int = FIRST_TERM) -> list[Any]:
        plan = self._plan
        if plan.query.form == "ASK":
            return [row[first_term] == TRUE for row in rows]
        places = range(first_term, len(rows[0]) if rows else 0)
        columns = [map(self._nodes.__getitem__, map(itemgetter(place), rows)) for place in places]
        cells: Iterable[tuple[Any, ...]] = zip(*columns, strict=True) if columns else [()] * len(rows)
        return list(cells) if plan.gives_triples else plan.rows_of(cells)

    def stop_at_first(self, is_doubtful: Callable[[Moment], bool]) -> None:
        """Leave out the first doubtful change and all later ones, so that the answer before it goes on."""
        changes = {*map(itemgetter(0), self.rows), *map(itemgetter(1), self.rows)}.difference(self._window)
        first = min(filter(is_doubtful, changes), default=None)
        if first is None:
            return
        kept = []
        for start, end, *terms in self.rows:
            if start < first:
                kept.append((start, end if end < first else self._window.end, *terms))
        self.rows = kept

    def as_result(self) -> Result:
        """The answer in rdflib's form, for a window of one moment."""
        form, items = self._plan.query.form, self.items(self.rows)
        if form == "SELECT":
            return Rows(self._plan.variables, items)
        if form == "ASK":
            return SPARQLResult({"type_": form, "askAnswer": items[0]})
        return SPARQLResult({"type_": form, "graph": graph_of(items)})

    def periods(self) -> Iterator[tuple[Moment, list[Any]]]:
        """The items at the window's start, and at each moment when they or their order changed."""
        ranks: list[int] = []
        shown: list[Any] = []
        since, previous = self._window.start, None
        for moment, begun, ended in self._events():
            new = self.items([self.rows[rank] for rank in begun])
            if len(begun) + len(ended) > _MANY_CHANGES:
                by_rank = dict(zip(ranks + begun, shown + new, strict=True))
                ranks = sorted(by_rank.keys() - ended)
                shown = list(map(by_rank.__getitem__, ranks))
            else:
                for rank in ended:
                    place = bisect_left(ranks, rank)
                    del ranks[place], shown[place]
                for rank, item in zip(begun, new, strict=True):
                    place = bisect_left(ranks, rank)
                    ranks.insert(place, rank)
                    shown.insert(place, item)
            if shown != previous:
                # A list is handed out only when it has been compared for the last time, since its owner may change it.
                if previous is not None:
                    yield since, previous
                since, previous = moment, shown.copy()
        yield since, previous or []

    def held(self) -> dict[Any, Intervals]:
        """Each distinct item, with the moments at which it is in the answer."""
        intervals = intervals_by_terms(self.rows)
        return dict(zip(self.items(list(intervals), 0), intervals.values(), strict=True))

    def changes(self) -> Iterator[ItemChange]:
        """What the answer gained and lost as a bag, at each moment after the window's start."""
        rows = self.rows
        for moment, begun, ended in self._events():
            if moment == self._window.start:
                continue
            added = [rows[rank][FIRST_TERM:] for rank in begun]
            removed = [rows[rank][FIRST_TERM:] for rank in ended]
            if added and removed:
                _, added, removed = ItemChange.between(removed, added, moment)
            if added or removed:
                yield ItemChange(moment, self.items(added, 0), self.items(removed, 0))

    def copies(self) -> Iterator[ItemCopy]:
        """Each item once for each of its copies."""
        rows = [row[:-1] for row in numbered_copies(self.rows)]
        return (ItemCopy(row[0], row[1], item) for row, item in zip(rows, self.items(rows), strict=True))

    def _events(self) -> Iterator[_Event]:
        starts, ends = list(map(itemgetter(0), self.rows)), list(map(itemgetter(1), self.rows))
        ranks = list(range(len(starts)))
        by_start, by_end = sorted(ranks, key=starts.__getitem__), sorted(ranks, key=ends.__getitem__)
        starts.sort()
        ends.sort()
        begun = ended = 0
        moment = self._window.start
        while moment < self._window.end:
            now_begun, now_ended = bisect_right(starts, moment, begun), bisect_right(ends, moment, ended)
            yield _Event(moment, by_start[begun:now_begun], by_end[ended:now_ended])
            begun, ended = now_begun, now_ended
            moment = min([self._window.end, *starts[begun : begun + 1], *ends[ended : ended + 1]])


def graph_of(triples: Iterable[Any]) -> rdflib.Graph:
    graph = rdflib.Graph()
    graph += triples
    return graph
