"""Quads held in memory."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from rdflib_timetravel._ocdm.scope import TYPED
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.times import DAY, Moment, days_around
from rdflib_timetravel._sources.local import LocalSource
from rdflib_timetravel._sources.source import SnapshotTime


class _Index:
    """Quads by each of their terms, with every string held once."""

    def __init__(self, quads: Iterable[Quad]) -> None:
        share = dict[Term, Term]().setdefault
        self.quads = list(
            {(share(s, s), share(p, p), share(o, o), share(g, g)): None for s, p, o, g in quads}
        )
        self.by_subject, self.by_predicate, self.by_object = map(self._by, range(3))
        self.by_day: dict[str, list[SnapshotTime]] | None = None
        self.lost_updates: list[Term] | None = None

    def _by(self, position: int) -> dict[Term, list[Quad]]:
        index = defaultdict(list)
        for quad in self.quads:
            index[quad[position]].append(quad)
        return dict(index)


class MemorySource(LocalSource):
    """Quads that never change."""

    live = False

    def __init__(self, name: str, quads: Iterable[Quad]) -> None:
        super().__init__()
        self.name = name
        self._index = _Index(quads)

    def replace(self, quads: Iterable[Quad]) -> None:
        """Hold these quads instead."""
        self._index = _Index(quads)

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> Iterable[Quad]:
        index = self._index
        if subject is not None:
            quads = index.by_subject.get(subject, [])
        elif value is not None and value != TYPED:
            quads = index.by_object.get(value, [])
        else:
            return index.quads if predicate is None else index.by_predicate.get(predicate, [])
        return quads if predicate is None else [quad for quad in quads if quad[1] == predicate]

    def snapshot_times(self, start: Moment, end: Moment, page: int) -> Iterator[SnapshotTime]:
        index = self._index
        if index.by_day is None:
            by_day = defaultdict(list)
            for found in super().snapshot_times(start, end, page):
                day = re.match(DAY, text_of(found.time))
                by_day[day[0] if day else ""].append(found)
            index.by_day = by_day
        low, high = days_around(start, end)
        days = [times for day, times in index.by_day.items() if not day or low <= day <= high]
        return chain.from_iterable(days)

    def lost_updates(self) -> Iterator[Term]:
        index = self._index
        if index.lost_updates is None:
            index.lost_updates = list(super().lost_updates())
        return iter(index.lost_updates)
