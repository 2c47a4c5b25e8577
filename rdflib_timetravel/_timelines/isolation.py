"""Keeping one query from seeing a part of a commit.

A commit is dated before it arrives. So one that a view can see may arrive between two of a query's reads, and
show in the second but not in the first.

An index prevents that: the query holds one transaction on it. A live source has no transactions, so there the query
is checked afterwards. A read is sure to hold a snapshot if it began after that snapshot was first seen, or after its
time had settled. If that is not so for every read and every snapshot that the query met, the query is run again.
"""

import heapq
import math
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from rdflib_timetravel._errors import warn
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.intervals import Intervals
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, Stamp, now
from rdflib_timetravel._timelines.timeline import Timeline

if TYPE_CHECKING:
    from rdflib_timetravel._timelines.provider import Viewpoint

_T = TypeVar("_T")

_MOST_RUNS = 8
_MOST_SIGHTINGS = 100_000
_MAY_BE_PARTIAL = (
    "commits that this view can see arrived while the query was running, so its answer may show a part of one. "
    "Ask again, ask about an earlier moment, or use an index. If this keeps happening, a writer's clock is behind ours"
)


class Read:
    """One read of the sources, and the snapshots whose changes it brought."""

    __slots__ = ("_snapshots", "_times", "began", "ended", "is_atomic")

    def __init__(self, began: Stamp, logs: Iterable[ChangeLog] = (), *, is_atomic: bool = False) -> None:
        self.began = began
        self.ended = Stamp.now()
        #: Whether it shows each commit whole or not at all.
        self.is_atomic = is_atomic
        changes = []
        for log in logs:
            changes += [(one.time, one.snapshot) for one in log.changes if one.added or one.removed]
        changes.sort()
        self._times = [time for time, _ in changes]
        self._snapshots = [snapshot for _, snapshot in changes]

    def snapshots_in(self, start: Moment, end: Moment) -> Iterator[tuple[Term, Moment]]:
        """Its snapshots in (start, end], each with its time."""
        positions = slice(bisect_right(self._times, start), bisect_right(self._times, end))
        return zip(self._snapshots[positions], self._times[positions], strict=True)


class Sightings:
    """When one provider first saw each recent snapshot, in `Stamp.elapsed`. It is safe across threads."""

    def __init__(self, *, live: bool) -> None:
        #: When the sources last changed. That is known only of files, which change when they are read again.
        self.last_change = math.inf if live else -math.inf
        self._first_seen: dict[Term, float] = {}
        self._lock = threading.Lock()

    def first_seen(self, snapshot: Term, seen: float) -> float:
        """The earliest that a snapshot has been seen, given that it was seen at this time."""
        with self._lock:
            if len(self._first_seen) >= _MOST_SIGHTINGS:
                self._first_seen = {}
            first = self._first_seen[snapshot] = min(seen, self._first_seen.get(snapshot, seen))
            return first


class _Sighting(NamedTuple):
    time: Moment
    first_seen: float


class Isolation:
    """What one run of a query has read. Providers find it in the `Viewpoint`. It belongs to one thread."""

    def __init__(self, viewpoint: "Viewpoint", earlier: "Isolation | None" = None) -> None:
        #: What a provider holds for the length of the run, under a key of its own.
        self.held: dict[object, Any] = {}
        #: Lets go of those things. It is None once the run has ended.
        self.exits: ExitStack | None = ExitStack()
        self._viewpoint = viewpoint
        self._sightings: Sightings | None = None
        self._reads: set[float] = set()
        self._oldest: Read | None = None
        self._met: dict[Term, _Sighting] = {}
        self._cut: dict[Timeline, Timeline] = {}
        #: Changes after this are left out.
        self._horizon = FOREVER
        self._met_earlier: dict[Term, _Sighting] = {}
        self.first_run_ended: Moment | None = None
        if earlier is not None:
            self.first_run_ended = earlier.first_run_ended or now()
            self._met_earlier = earlier.all_met()
            # A view that looks into the future would meet new commits for as long as anybody writes. So it now
            # stops at the end of the first run, or at the newest change that it has met.
            newest = max((sighting.time for sighting in self._met_earlier.values()), default=BEGINNING)
            self._horizon = max(self.first_run_ended, newest)

    def note(self, read: Read, sightings: Sightings) -> None:
        """Learn that the answer rests on a read."""
        if read.began.elapsed in self._reads:
            return
        self._reads.add(read.began.elapsed)
        self._sightings = sightings
        if self._oldest is None or read.began.elapsed < self._oldest.began.elapsed:
            self._oldest = read
        # Any read that can serve this view holds the changes that had settled when the view was made.
        settled = self._viewpoint.made.clock - SETTLING_TIME
        for snapshot, time in read.snapshots_in(settled, self._viewpoint.latest):
            if self._horizon < time <= read.ended.clock + SETTLING_TIME:
                continue
            known = self._met.get(snapshot) or self._met_earlier.get(snapshot)
            self._met[snapshot] = known or _Sighting(time, sightings.first_seen(snapshot, read.ended.elapsed))

    def visible(self, timeline: Timeline) -> Timeline:
        """A timeline that was read live, without the changes that this run leaves out."""
        if self._horizon >= self._viewpoint.latest:
            return timeline
        if timeline not in self._cut:
            self._cut[timeline] = _until(timeline, self._horizon)
        return self._cut[timeline]

    def all_met(self) -> dict[Term, _Sighting]:
        """The recent snapshots that this run and those before it have met."""
        return self._met_earlier | self._met

    def close(self) -> None:
        exits, self.exits = self.exits, None
        self.held.clear()
        if exits is not None:
            exits.close()

    def viewpoint_for_another_run(self) -> "Viewpoint | None":
        """None if the run saw each commit whole. Otherwise a viewpoint that the doubtful reads cannot serve."""
        viewpoint, oldest = self._viewpoint, self._oldest
        if oldest is None or self._sightings is None:
            return None
        if self.held:
            # It read live while an index was behind, and then read the index, which is fresh by now.
            return viewpoint
        if any(sighting.time > self._horizon for sighting in self._met.values()):
            return viewpoint  # It left out a change that is really dated in the future.
        if oldest.began.elapsed > self._sightings.last_change:
            return None
        last_seen = max(self._doubtful_sightings(oldest), default=None)
        if last_seen is None:
            return None
        return viewpoint._replace(made=viewpoint.made._replace(elapsed=last_seen))

    def _doubtful_sightings(self, oldest: Read) -> Iterator[float]:
        """When each snapshot that some read may lack was first seen."""
        settled = oldest.began.clock - SETTLING_TIME
        # An atomic read is sure to hold what it shows. So for those snapshots, it is the next read that counts.
        shown = dict(oldest.snapshots_in(settled, FOREVER)) if oldest.is_atomic else {}
        _, next_began = heapq.nsmallest(2, [*self._reads, math.inf])
        for snapshot, sighting in self._met.items():
            began = next_began if snapshot in shown else oldest.began.elapsed
            if sighting.time > settled and sighting.first_seen >= began:
                yield sighting.first_seen


def isolated(viewpoint: "Viewpoint", run: Callable[["Viewpoint"], _T]) -> _T:
    """The result of a run that saw each commit whole or not at all. It must read through the viewpoint it is given."""
    (result,) = isolated_stream(viewpoint, lambda isolated_viewpoint: [run(isolated_viewpoint)], held_back=1)
    return result


def isolated_stream(
    viewpoint: "Viewpoint", run: Callable[["Viewpoint"], Iterable[_T]], *, held_back: int
) -> Iterator[_T]:
    """As `isolated`, for a run that gives its result in parts.

    A run with more than `held_back` parts cannot be taken back. If it then turns out doubtful, there is a warning.
    """
    if viewpoint.isolation is not None and viewpoint.isolation.exits is not None:
        yield from run(viewpoint)  # It is a part of a larger query.
        return
    isolation = None
    for runs in range(1, _MOST_RUNS + 1):
        isolation = Isolation(viewpoint, isolation)
        try:
            parts = iter(run(viewpoint._replace(isolation=isolation)))
            first_parts = list(islice(parts, held_back + 1))
            again = isolation.viewpoint_for_another_run()
            if again is not None and runs < _MOST_RUNS:
                viewpoint = again
                continue
            if len(first_parts) > held_back:
                yield from first_parts
                first_parts.clear()
                yield from parts
                again = isolation.viewpoint_for_another_run()
        finally:
            isolation.close()
        if again is not None:
            warn(_MAY_BE_PARTIAL)
        yield from first_parts
        return


def _until(timeline: Timeline, horizon: Moment) -> Timeline:
    """A timeline as it would be had nothing changed after a moment."""

    def cut(held: Intervals) -> Intervals:
        return tuple((start, end if end <= horizon else FOREVER) for start, end in held if start <= horizon)

    triples = []
    for triple in timeline.triples:
        graphs = tuple((graph, cut(held)) for graph, held in triple.graphs)
        triples.append(replace(triple, held=cut(triple.held), graphs=graphs))
    return Timeline(timeline.pattern, triples, timeline.damage, timeline.spelling)
