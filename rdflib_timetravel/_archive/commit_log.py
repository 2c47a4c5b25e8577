"""A log of commits that can be counted, narrowed and read a page at a time."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple, Self, overload

from cachetools import LRUCache
from rdflib import URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.commit_reading import CommitReading
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, SECOND, Dated, Moment, When, to_moment
from rdflib_timetravel._timelines.chains import EmptyStoreError
from rdflib_timetravel._timelines.commit_lists import CommitList, CommitsInMemory, ListedCommit
from rdflib_timetravel._timelines.freshness import SETTLING_TIME
from rdflib_timetravel._timelines.locating import check_on_line, point_of
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.ties import listed_commits, ordered_commits

_NAMED_ENTITIES = 3
_REMEMBERED_SIZES = 10_000


class LogEntry(NamedTuple):
    """A commit, with as much about its entities as a list shows."""

    commit: Commit
    #: How many entities it touched.
    size: int
    first_entities: tuple[Any, ...]


class LogMemory:
    """What one archive remembers of its log."""

    def __init__(self, provider: TimelineProvider) -> None:
        self._provider = provider
        self._lock = threading.Lock()
        self._commits = CommitsInMemory([])
        self._read_whole = 0.0
        self._sizes: LRUCache[ListedCommit, tuple[int, tuple[Any, ...]]] = LRUCache(_REMEMBERED_SIZES)

    def clear(self) -> None:
        with self._lock:
            self._commits = CommitsInMemory([])
            self._sizes.clear()

    def commit_list(self, viewpoint: Viewpoint) -> CommitList:
        """The provider's own list, or else one that is kept here, and of which only the end is read again."""
        try:
            return self._provider.commit_list(viewpoint) or self._kept(viewpoint)
        except EmptyStoreError:
            return CommitsInMemory([])

    def entry(self, listed: ListedCommit, commit: Commit) -> LogEntry:
        if not self._provider.settings.restores_blank_nodes:
            return LogEntry(commit, listed.size, tuple(map(URIRef, listed.first_entities)))
        # A blank node counts as the entity that it belongs to, and finding that is slow.
        with self._lock:
            known = self._sizes.get(listed)
        if known is None:
            known = len(commit.entities), commit.entities[:_NAMED_ENTITIES]
            with self._lock:
                self._sizes[listed] = known
        return LogEntry(commit, *known)

    def _kept(self, viewpoint: Viewpoint) -> CommitsInMemory:
        with self._lock:
            kept = self._commits
            began = time.perf_counter()
            if not kept.all or began - self._read_whole >= self._provider.settings.cache_ttl:
                self._commits = CommitsInMemory(self._after(BEGINNING, viewpoint))
                self._read_whole = began
                return self._commits
            # A writer dates a commit before it stores it, so the last minute may have gained some.
            settled = min(kept.all[-1].time, viewpoint.made.clock) - SETTLING_TIME
            count = kept.count(Point(settled), None)
            recent = self._after(settled, viewpoint)
            if recent != kept.all[count:]:
                self._commits = CommitsInMemory(kept.all[:count] + recent)
            return self._commits

    def _after(self, moment: Moment, viewpoint: Viewpoint) -> list[ListedCommit]:
        commits = []
        for tied in ordered_commits(self._provider, moment, FOREVER - 1, viewpoint):
            commits += listed_commits(tied)
        return commits


@dataclass(frozen=True)
class CommitLog(Sequence[LogEntry]):
    """Some of a history's commits, oldest first. Only those that are taken from it are read."""

    reading: CommitReading
    memory: LogMemory
    commits: CommitList
    agent: str | None
    #: The numbers that its commits have in `commits`.
    numbers: range

    @classmethod
    def between(
        cls, reading: CommitReading, memory: LogMemory, first: Point, last: Point, agent: str | None
    ) -> Self:
        """The commits in (first, last], or those of one agent."""
        commits = memory.commit_list(reading.viewpoint)
        numbers = range(commits.count(first, agent), commits.count(last, agent))
        return cls(reading, memory, commits, agent, numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, position: int) -> LogEntry: ...

    @overload
    def __getitem__(self, position: slice) -> list[LogEntry]: ...

    def __getitem__(self, position: int | slice) -> LogEntry | list[LogEntry]:
        if isinstance(position, int):
            number = self.numbers[position]
            return self._entries(range(number, number + 1))[0]
        numbers = self.numbers[position]
        if not numbers:
            return []
        lowest, highest = sorted([numbers[0], numbers[-1]])
        return self._entries(range(lowest, highest + 1))[:: numbers.step]

    def newest(self, offset: int, limit: int) -> list[LogEntry]:
        """A page, newest first."""
        end = max(len(self) - offset, 0)
        return self[max(end - limit, 0) : end][::-1]

    def position(self, commit: Commit) -> int | None:
        """Where a commit stands in this log, if it does."""
        point = point_of(self.reading.provider, commit)
        position = self.commits.count(point, self.agent) - 1 - self.numbers.start
        if 0 <= position < len(self) and self[position].commit == commit:
            return position
        return None

    def counts(self, boundaries: Sequence[datetime]) -> list[int]:
        """How many of its commits were made from each boundary up to but not including the next."""
        return [after - before for before, after in pairwise(map(self._number_at, boundaries))]

    def since(self, when: When) -> Self:
        """Its commits from a time on, or from the commit that a moment names."""
        return replace(self, numbers=range(self._number_at(when), self.numbers.stop))

    def before(self, when: When) -> Self:
        """The rest of them."""
        return replace(self, numbers=range(self.numbers.start, self._number_at(when)))

    def mentioning(self, text: str) -> Self:
        """Its commits with this text in their message or in a tag, whatever the case. This reads them all."""
        wanted = text.strip().casefold()
        found = []
        for listed in self.commits.commits(self.numbers, self.agent):
            tags = self.reading.tags_of(listed.id, Authorship(listed.time, listed.agents, listed.sources))
            if any(wanted in part.casefold() for part in (listed.description or "", *tags)):
                found.append(listed)
        return replace(self, commits=CommitsInMemory(found), agent=None, numbers=range(len(found)))

    def _entries(self, numbers: range) -> list[LogEntry]:
        entries = []
        for listed in self.commits.commits(numbers, self.agent):
            entries.append(self.memory.entry(listed, self.reading.listed_commit(listed)))
        return entries

    def _number_at(self, when: When) -> int:
        """The number of its first commit that is not before a moment."""
        count = self.commits.count(self._point_before(when), self.agent)
        return min(max(count, self.numbers.start), self.numbers.stop)

    def _point_before(self, when: When) -> Point:
        provider = self.reading.provider
        moment = time_named(provider, when)
        if moment is not None:
            if provider.recorded(moment) < moment:
                moment = provider.recorded(moment) + SECOND  # Git dates its commits to the second.
            return Point(moment - 1)
        point = point_of(provider, when)
        check_on_line(point, point)
        everyone = self.memory.commit_list(self.reading.viewpoint)
        count = everyone.count(point, None)
        for named in everyone.commits(range(max(count - 1, 0), count), None):
            return named.point_before
        return point


def time_named(provider: TimelineProvider, when: When) -> Moment | None:
    """The time that a moment is, or None if it is a commit or the name of one."""
    if isinstance(when, Dated):
        return None
    try:
        return to_moment(when, provider.settings.timezone)
    except UsageError:
        return None
