"""One archive's cache of timelines."""

import threading
import time
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from cachetools import LRUCache

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import SECOND, Moment
from rdflib_timetravel._timelines.timeline import Pattern, Timeline

#: A pattern's timeline or, if that is too large to hold, the subjects that it may have.
Cached: TypeAlias = Timeline | tuple[Term, ...]

# Writers cut their times to the second, commit a little later, and have clocks of their own.
_SETTLING = 60 * SECOND


class Stamp(NamedTuple):
    """When a read began, or when a view was made."""

    order: int
    clock: Moment
    elapsed: float


class _Entry(NamedTuple):
    value: Cached
    read: Stamp


def now() -> Moment:
    return time.time_ns() // 1000


def _weight(entry: _Entry) -> int:
    return entry.value.weight if isinstance(entry.value, Timeline) else 1 + len(entry.value) // 4


class Cache:
    """Bounded by size and age. An entry serves a view only if it was read late enough for that view."""

    def __init__(self, size: int, ttl: float, *, live: bool) -> None:
        self._entries: LRUCache[Pattern, _Entry] = LRUCache(size, getsizeof=_weight)
        self._ttl, self._live = ttl, live
        self._lock = threading.Lock()
        self._order = self._cleared = 0

    def stamp(self) -> Stamp:
        with self._lock:
            self._order += 1
            return Stamp(self._order, now(), time.monotonic())

    def get(
        self, patterns: Iterable[Pattern], made: Stamp, latest: Moment, *, whole: bool = False
    ) -> Cached | None:
        """The first usable entry, for a view made at `made` that looks no later than `latest`."""
        with self._lock:
            entries = self._entries
            for pattern in patterns:
                if pattern in entries:
                    value, read = entries[pattern]
                    if whole and not isinstance(value, Timeline):
                        continue
                    if not self._live or (
                        (read.order > made.order or read.clock > latest + _SETTLING)
                        and time.monotonic() - read.elapsed < self._ttl
                    ):
                        return value
        return None

    def put(self, pattern: Pattern, value: Cached, read: Stamp) -> None:
        entry = _Entry(value, read)
        with self._lock:
            held = self._entries.get(pattern)
            if (
                read.order > max(self._cleared, held.read.order if held else 0)
                and _weight(entry) <= self._entries.maxsize
            ):
                self._entries[pattern] = entry

    def clear(self) -> None:
        """Forget everything, and also the reads that are still under way."""
        with self._lock:
            self._cleared = self._order
            self._entries = LRUCache(self._entries.maxsize, getsizeof=_weight)
