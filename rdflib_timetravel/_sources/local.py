"""Sources within this process, which need only match a pattern."""

import hashlib
import zlib
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import TypeVar

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import ESSENTIALS, UNFETCHED
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._ocdm.updates import is_plain
from rdflib_timetravel._sources.source import SnapshotProperty, SnapshotTime, Source, Summary, day_of

_T = TypeVar("_T")

# Searching an update for more texts than this takes longer than parsing it.
_MOST_NEEDLES = 20


class LocalSource(Source):
    """Answers every question from `match`."""

    def __init__(self) -> None:
        # Whether each update is plainly spelt. The key is its hash, so that no second copy of it is held.
        self._plain: dict[int, bool] = {}

    @abstractmethod
    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> Iterable[Quad]:
        """The quads that match; with `TYPED` as the value, at least those with a typed literal."""

    # The present.

    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        return _at_most(self._data(scope), limit)

    def subjects(self, scope: Scope, page: int) -> Iterable[Term]:  # noqa: ARG002
        return (subject for subject, _, _, _ in self._data(scope))

    def _data(self, scope: Scope) -> Iterator[Quad]:
        return (quad for quad in self.lookup(scope) if not names.is_provenance(quad))

    # The provenance.

    def lookup(self, scope: Scope) -> Iterator[Quad]:
        if scope.subjects is not None:
            for subject in scope.subjects:
                yield from filter(scope.admits, self.match(subject, scope.predicate, None))
        else:
            for value in [None] if scope.objects is None else scope.objects:
                yield from filter(scope.admits, self.match(None, scope.predicate, value))

    def has_snapshots(self, *, numbered: bool = False) -> bool:
        for snapshot, _ in self._pairs(names.SPECIALIZATION_OF):
            if numbered and names.split_snapshot_name(snapshot) is None:
                continue
            if self._values(snapshot, names.GENERATED_AT):
                return True
        return False

    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterable[SnapshotProperty]:
        needles = _needles(scope) if scope else []
        for entity in entities:
            for snapshot, _, _, _ in self.match(None, names.SPECIALIZATION_OF, entity):
                for _, predicate, value, _ in self.match(snapshot, None, None):
                    if predicate == names.HAS_UPDATE and not self._may_touch(value, needles):
                        yield SnapshotProperty(entity, snapshot, predicate, UNFETCHED)
                    elif scope is None or predicate in ESSENTIALS or predicate == names.SPECIALIZATION_OF:
                        yield SnapshotProperty(entity, snapshot, predicate, value)

    def updates(self, scope: Scope, limit: int | None = None) -> Collection[SnapshotProperty] | None:
        return _at_most(self._updates(scope), limit)

    def updated_entities(self, scope: Scope, page: int) -> Iterable[Term]:  # noqa: ARG002
        if scope == Scope():
            return (entity for _, entity in self._pairs(names.SPECIALIZATION_OF))
        return (update.entity for update in self._updates(scope))

    def lost_updates(self) -> Iterator[Term]:
        for snapshot in self._subjects_of(names.DERIVED_FROM) - self._subjects_of(names.HAS_UPDATE):
            parents = set(self._values(snapshot, names.DERIVED_FROM))
            if len(parents) == 1 and names.number_in_name(snapshot) is not None:
                yield from self._values(snapshot, names.SPECIALIZATION_OF)

    def snapshot_times(self, start: Moment, end: Moment, page: int) -> Iterator[SnapshotTime]:  # noqa: ARG002
        for snapshot, entity in self._pairs(names.SPECIALIZATION_OF):
            for time in self._values(snapshot, names.GENERATED_AT) or [""]:
                yield SnapshotTime(entity, snapshot, time)
            for time in self._values(snapshot, names.INVALIDATED_AT):
                yield SnapshotTime(entity, snapshot, time)

    def stubs(self, page: int) -> Iterable[Term]:  # noqa: ARG002
        described: set[Term] = set()
        for predicate in ESSENTIALS:
            described |= self._subjects_of(predicate)
        return sorted(described - self._subjects_of(names.SPECIALIZATION_OF))

    # For an index.

    def identity(self) -> str:
        return "in memory"

    def version(self) -> str:
        return self._first_digest

    @cached_property
    def _first_digest(self) -> str:
        """An object in memory has no name that outlasts it. So it is known by what it held at first."""
        total = 0
        for quad in self.match(None, None, None):
            total += int.from_bytes(hashlib.sha256(ascii(quad).encode()).digest())
        return str(total)

    def snapshot_summary(self) -> Summary:
        times = [time for _, time in self._pairs(names.GENERATED_AT)]
        return Summary(len(times), max(times, default=""))

    def daily_checksums(self) -> dict[str, str]:
        sums: Counter[str] = Counter()
        for snapshot, time in self._pairs(names.GENERATED_AT):
            sums[day_of(time)] += 1 + zlib.crc32(ascii((snapshot, time)).encode())
        return {day: str(total) for day, total in sums.items()}

    def generation_times(self, days: Collection[str] | None, page: int) -> Iterator[SnapshotProperty]:  # noqa: ARG002
        for snapshot, time in self._pairs(names.GENERATED_AT):
            if days is None or day_of(time) in days:
                for entity in self._values(snapshot, names.SPECIALIZATION_OF) or [""]:
                    yield SnapshotProperty(entity, snapshot, names.GENERATED_AT, time)

    def _values(self, subject: Term, predicate: Term) -> list[Term]:
        return [value for _, _, value, _ in self.match(subject, predicate, None)]

    def _pairs(self, predicate: Term) -> Iterator[tuple[Term, Term]]:
        """The subject and object of each quad with a predicate."""
        return ((subject, value) for subject, _, value, _ in self.match(None, predicate, None))

    def _subjects_of(self, predicate: Term) -> set[Term]:
        return {subject for subject, _ in self._pairs(predicate)}

    def _updates(self, scope: Scope) -> Iterator[SnapshotProperty]:
        needles = _needles(scope)
        for snapshot, update in self._pairs(names.HAS_UPDATE):
            if self._may_touch(update, needles):
                for entity in self._values(snapshot, names.SPECIALIZATION_OF):
                    if scope.subjects is None or entity in scope.subjects:
                        yield SnapshotProperty(entity, snapshot, names.HAS_UPDATE, update)

    def _may_touch(self, update: Term, needles: list[list[str]]) -> bool:
        """Whether an update has a text of each group, or is spelt so that a search for text cannot judge it."""
        if all(any(needle in update for needle in group) for group in needles):
            return True
        key = hash(update)
        if key not in self._plain:
            self._plain[key] = is_plain(text_of(update))
        return not self._plain[key]


def _needles(scope: Scope) -> list[list[str]]:
    return [group for group in scope.needles() if len(group) <= _MOST_NEEDLES]


def _at_most(items: Iterable[_T], limit: int | None) -> list[_T] | None:
    """The items, or None if there are more than `limit`."""
    if limit is None:
        return list(items)
    found = list(islice(items, limit + 1))
    return None if len(found) > limit else found
