"""Following a history as it grows: each commit once, and in order.

A commit is dated before it arrives, so a later one can arrive first. A recorder stores a claim before it dates its
commit, and the claim stays until the commit is whole. So each poll does three things, in this order:

1. It reads the times that have arrived.
2. It reads the claims. A commit that was dated before one of those times is whole by now, or else has a claim.
3. It reads the commits up to the last of those times that is earlier than every claim.

This compares only the writers' clocks. Our own clock can hold a commit back, but never lets one through.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.commit_reading import CommitReading
from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._errors import warn
from rdflib_timetravel._ocdm.claims import CLAIMS, DATASET_LOCK, Claim, Register, read_register
from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, SECOND, Moment, to_datetime
from rdflib_timetravel._sources.source import Summary
from rdflib_timetravel._sources.union import parts_of
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, now
from rdflib_timetravel._timelines.locating import check_on_line, point_of
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import TimelineProvider
from rdflib_timetravel._timelines.ties import OrderedCommit

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
#: A claim is taken for dead once it has stayed the same for this many times its own length.
_PATIENCE = 2
_SECONDS_BETWEEN_CHECKS = 10


def follow_commits(
    provider: TimelineProvider, read: Callable[[], CommitReading], cursor: Point, *, wait: bool, lag: float
) -> Iterator[Commit]:
    """The commits after a point. Each call of `read` begins a new read of the history."""
    follower: _Follower
    if reader := provider.source_reader():
        follower = _SourceFollower(provider, read, cursor, lag, reader)
    else:
        follower = _RepositoryFollower(provider, read, cursor, lag)
    pause = _SHORTEST_PAUSE
    while True:
        for commit in follower.poll():
            pause = _SHORTEST_PAUSE
            yield commit
        if not (wait or follower.is_outlasting_a_claim):
            return
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


class _Follower(ABC):
    """Holds a place in a history, and moves it on past each commit that it gives."""

    #: Whether commits are held back by a claim whose recorder seems to have died.
    is_outlasting_a_claim = False

    def __init__(
        self, provider: TimelineProvider, read: Callable[[], CommitReading], cursor: Point, lag: float
    ) -> None:
        self._provider = provider
        self._read = read
        self._cursor = cursor
        self._lag = round(lag * SECOND)

    @abstractmethod
    def poll(self) -> list[Commit]:
        """The commits that have become safe to give since the last poll."""

    def _advance(self, horizon: Moment) -> list[tuple[OrderedCommit, Commit]]:
        """The commits up to a moment. All are read at once, so that a slow caller does not hold an index open."""
        if Point(horizon).order <= self._cursor.order:
            return []
        reading = self._read()
        commits = []
        for ordered, place in reading.ordered(self._cursor, Point(horizon)):
            self._cursor = place.after
            commits.append((ordered, reading.commit(ordered, place)))
        return commits


class _RepositoryFollower(_Follower):
    """Follows a branch, where commits arrive whole and in order."""

    _last: Commit | None = None

    def poll(self) -> list[Commit]:
        # In a repository, "now" takes in the last commit even if its author's clock was ahead.
        horizon = self._provider.point("now").moment - self._lag
        if self._last is not None:
            # A rewritten branch reuses moments for other commits, so the last one is found again by its hash.
            self._cursor = point_of(self._provider, self._last)
            check_on_line(self._cursor, self._cursor)
        commits = [commit for _, commit in self._advance(horizon)]
        if commits:
            self._last = commits[-1]
        return commits


class _SourceFollower(_Follower):
    """Follows endpoints, rdflib stores or files, which several writers may be writing to at once."""

    def __init__(
        self,
        provider: TimelineProvider,
        read: Callable[[], CommitReading],
        cursor: Point,
        lag: float,
        reader: ChangeLogReader,
    ) -> None:
        super().__init__(provider, read, cursor, lag)
        self._stores = [part for part in parts_of(reader.provenance) if part.live]
        self._files = [part for part in parts_of(reader.provenance) if not part.live]
        #: Recorders keep their claims with the data.
        self._servers = [part for part in parts_of(reader.data) if part.remote]
        self._file_versions: list[str] = []
        #: What the stores said of their snapshots when all of those had been given.
        self._caught_up: list[Summary] | None = None
        #: When each claim that still stands was first seen as it is.
        self._watched: dict[Claim, float] = {}
        self._latecomers = _Latecomers(cursor.moment)

    def poll(self) -> list[Commit]:
        with self._turn():
            self._notice_changed_files()
            summaries = [store.snapshot_summary() for store in self._stores]
            is_idle = summaries == self._caught_up
            if self._latecomers.is_due(is_idle=is_idle):
                self._warn_of_latecomers()
            if is_idle:
                return []
            horizon, holds_back = self._horizon()
            found = self._advance(horizon)
        self._caught_up = None if holds_back else summaries
        self._latecomers.expect(ordered for ordered, _ in found)
        return [commit for _, commit in found]

    def _turn(self) -> AbstractContextManager[object]:
        """A recorder makes no claim on a store in this process, but holds a lock while it commits."""
        if all(store.remote for store in self._stores):
            return nullcontext()
        return DATASET_LOCK

    def _notice_changed_files(self) -> None:
        """A view reads files again only after a recorder's commit, but a follower must see any writer's."""
        versions = [files.version() for files in self._files]
        if versions != self._file_versions:
            self._provider.refresh()
            self._file_versions = versions
            self._caught_up = None

    def _horizon(self) -> tuple[Moment, bool]:
        """The last time up to which every commit has arrived, and whether any has arrived after it."""
        self.is_outlasting_a_claim = False
        start = self._cursor.moment - 1 if self._cursor.later else self._cursor.moment
        arrived = sorted({moment for moment, _ in self._snapshot_times(start, FOREVER - 1)})
        # A commit that is dated in the future must wait, since other writers will date theirs before it.
        safe = [moment for moment in arrived if moment <= now() - self._lag]
        if safe and self._servers:
            safe = self._before_claims(safe, self._register())
        return max(safe, default=BEGINNING), len(safe) < len(arrived)

    def _register(self) -> Register:
        quads = [quad for server in self._servers for quad in server.lookup(CLAIMS)]
        return read_register(quads, self._provider.name)

    def _before_claims(self, arrived: list[Moment], register: Register) -> list[Moment]:
        if register.orphans():
            return []  # A recorder died halfway through a commit, and nothing says what its date is.
        claims = self._living(register)
        earliest = min((claim.since * SECOND for claim in claims), default=FOREVER)
        safe = [moment for moment in arrived if moment < earliest]
        if len(safe) < len(arrived):
            self.is_outlasting_a_claim = any(
                claim.looks_abandoned() and claim.identifier not in register.journals for claim in claims
            )
        if register.journals:
            # A copy can be dated before its claim, though after every other commit. It may be half written.
            del safe[-1:]
        return safe

    def _living(self, register: Register) -> list[Claim]:
        """The claims whose commits may still come. One with a journal will, even if its recorder has died."""
        seen = time.monotonic()
        self._watched = {claim: self._watched.get(claim, seen) for claim in register.claims.values()}
        living = []
        for claim, first_seen in self._watched.items():
            if seen - first_seen < _PATIENCE * claim.seconds or claim.identifier in register.journals:
                living.append(claim)
        return living

    def _snapshot_times(self, start: Moment, end: Moment) -> Iterator[tuple[Moment, Term]]:
        """Each time in (start, end] at which a snapshot begins or ends, with its entity."""
        if self._files:
            # Files that are behind an index can be read only through it.
            for ordered, _ in self._read().ordered(Point(start), Point(end)):
                for entity in ordered.record.entities:
                    yield ordered.record.authorship.time, entity
            return
        settings = self._provider.settings
        times = RecordedTimes(settings.timezone)
        for store in self._stores:
            for entity, _, text in store.snapshot_times(start, end, settings.page):
                moment = times[text]
                if moment is not None and start < moment <= end:
                    yield moment, entity

    def _warn_of_latecomers(self) -> None:
        start = self._latecomers.forget_settled(self._cursor.moment)
        for moment in self._latecomers.unexpected(self._snapshot_times(start, self._cursor.moment)):
            found = [ordered for ordered, _ in self._read().ordered(Point(moment - 1), Point(moment))]
            if entity := self._latecomers.first_missed(found):
                warn(
                    f"a change to <{entity}> that is dated {cell(to_datetime(moment))} arrived after its turn, so "
                    "follow has left it out; if its writer is not a recorder, or its clock is slow, raise `lag`"
                )


class _Latecomers:
    """Notices a change that arrives after a later one was given. It looks back over the last minute of commits."""

    def __init__(self, start: Moment) -> None:
        self._start = start
        #: The entities of the commits that were given, by their time.
        self._given: dict[Moment, set[Term]] = {}
        self._checked = time.monotonic()
        self._has_news = False

    def expect(self, commits: Iterable[OrderedCommit]) -> None:
        """Note the commits that a poll gave, after the store's snapshots had changed."""
        self._has_news = True
        for commit in commits:
            self._given.setdefault(commit.record.authorship.time, set()).update(commit.record.entities)

    def is_due(self, *, is_idle: bool) -> bool:
        return self._has_news and (is_idle or time.monotonic() - self._checked > _SECONDS_BETWEEN_CHECKS)

    def forget_settled(self, cursor: Moment) -> Moment:
        """Begin a check, and give the moment after which it looks."""
        self._checked = time.monotonic()
        self._has_news = False
        self._start = max(self._start, cursor - SETTLING_TIME)
        self._given = {moment: given for moment, given in self._given.items() if moment > self._start}
        return self._start

    def unexpected(self, snapshots: Iterable[tuple[Moment, Term]]) -> list[Moment]:
        return sorted({moment for moment, entity in snapshots if entity not in self._given.get(moment, ())})

    def first_missed(self, commits: Collection[OrderedCommit]) -> Term | None:
        """An entity of these commits whose change was not given. Each is reported once."""
        missed = []
        for commit in commits:
            given = self._given.setdefault(commit.record.authorship.time, set())
            missed += [entity for entity in commit.record.entities if entity not in given]
            given.update(commit.record.entities)
        return min(missed, default=None)
