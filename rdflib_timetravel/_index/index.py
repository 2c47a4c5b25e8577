"""An open index: keeping it fresh for each view, and lending connections to it."""

import hashlib
import logging
import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import rdflib

from rdflib_timetravel._errors import SourceError, warn
from rdflib_timetravel._index import database
from rdflib_timetravel._index.feed import Feed
from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._index.location import Location, Progress
from rdflib_timetravel._index.readers import Generation, Loan, Readers
from rdflib_timetravel._index.schema import Status
from rdflib_timetravel._ocdm.storage import AS_WRITTEN, Spelling
from rdflib_timetravel._ocdm.times import BEGINNING, SECOND, Moment
from rdflib_timetravel._sources.sparql.spellings import spelling_named
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, Stamp, has_settled, now
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.provider import Viewpoint

_NEVER = Stamp(BEGINNING, -math.inf)
_SECONDS_BETWEEN_REPORTS = 10
_log = logging.getLogger("rdflib_timetravel")


class Index:
    """The index of one feed. It is safe across threads and across `fork`, and other processes may share its file."""

    def __init__(self, feed: Feed, settings: Settings) -> None:
        self.feed = feed
        # Literals are stored as rdflib spells them, which depends on its version and on one of its settings.
        identity = f"{feed.identity}\n{rdflib.__version__} {rdflib.NORMALIZE_LITERALS}"
        self._identity = hashlib.sha256(identity.encode(errors="surrogatepass")).hexdigest()
        #: The status as it was last read. It is blank until the first question.
        self.status = Status(self._identity, feed.name, build="")
        self._readers = Readers(self.status, settings)
        self.location = Location.of(settings.index, self._identity)
        #: Told how a build is getting on.
        self.progress: Progress = _LoggedProgress(feed.name)
        self._settings = settings
        #: The index is known to hold every change that the sources had at this time.
        self._checked = _NEVER
        #: No catch-up that began before this counts.
        self._distrusted_until = _NEVER
        self._told: set[str] = set()
        self._lock = threading.RLock()
        self._process = os.getpid()

    # Staying fresh.

    def is_fresh_for(self, viewpoint: Viewpoint) -> bool:
        """Whether the index is known to be fresh for a view. This costs next to nothing."""
        checked = self._checked
        if checked.elapsed >= viewpoint.made.elapsed:
            return True
        is_settled = has_settled(checked, viewpoint.made, viewpoint.latest)
        return is_settled and checked.age() < self._settings.cache_ttl

    def finds_file_fresh_for(self, viewpoint: Viewpoint) -> bool:
        """Whether the file is fresh for a view as it stands, perhaps because another process has caught up."""
        self._after_fork()
        with self._lock:
            if not self.is_fresh_for(viewpoint):
                self._adopt_if_usable()
            return self.is_fresh_for(viewpoint)

    def catch_up_for(self, viewpoint: Viewpoint) -> None:
        """Make the index fresh for a view, by building it or catching up if need be."""
        self._after_fork()
        with self._lock:
            if self.is_fresh_for(viewpoint):
                return
            if self._adopt_if_usable() and not self.is_fresh_for(viewpoint):
                self._confirm_if_unchanged()
            if self.is_fresh_for(viewpoint):
                return
        with self._lock, database.locked(self.location):
            # Whoever held the lock may have done the work for us.
            if not self.finds_file_fresh_for(viewpoint):
                self._catch_up()

    def catch_up_thoroughly(self) -> None:
        """Trust no earlier catch-up. If there is no index yet, the next question builds it."""
        self._after_fork()
        with self._lock:
            self._checked = _NEVER
            self._distrusted_until = Stamp.now()
            self.feed.refresh()
            if database.exists(self.location):
                with database.locked(self.location):
                    self._catch_up()

    @property
    def spelling(self) -> Spelling:
        return self._readers.generation.spelling

    def _adopt_if_usable(self) -> bool:
        began = Stamp.now()
        opened = self._reopened() or database.open_index(self.location)
        if opened is None:
            return False
        status = opened.status
        checked = began
        if self.feed.live:
            checked = _stamp_from_file(status.updated, status.updated_elapsed)
            if _last_thorough_catch_up(status).elapsed < self._distrusted_until.elapsed:
                checked = _NEVER
        # A time that is still to come was written before the clock was set back, and proves nothing.
        is_usable = status.complete and status.identity == self._identity and status.updated <= now()
        if is_usable and spelling_named(status.spelling) and self.feed.is_current(status.state):
            # Even if it is not fresh enough, it tells the caller that there is an index, and of what age.
            self._adopt(opened, checked)
            return True
        opened.connection.close()
        return False

    def _reopened(self) -> database.Opened | None:
        """The file through a connection that has read its status already. A repository's status is long."""
        connection = None if self.feed.live else self._readers.idle_connection()
        if connection is None:
            return None
        try:
            status = connection.begin_reading()
            connection.rollback()
        except sqlite3.Error:
            status = None  # Opening the file afresh tells what is wrong with it.
        if status is None:
            connection.close()
            return None
        return database.Opened(connection, status)

    def _confirm_if_unchanged(self) -> None:
        """Ask a live source whether anything has changed. Most often nothing has, and then nothing is written."""
        began = Stamp.now()
        # Once a minute the file is written anyway, so that other processes learn how fresh it is.
        if began.clock - self.status.updated > SETTLING_TIME or self._is_due_thoroughly(self.status):
            return
        if self.status.erased_in_pages or self.status.erased_in_log:
            return
        if self.feed.is_unchanged(self.status.state):
            self._checked = began

    def _is_due_thoroughly(self, status: Status) -> bool:
        last = _last_thorough_catch_up(status)
        if last.elapsed < self._distrusted_until.elapsed or last.clock > now():
            return True
        return last.age() >= self._settings.cache_ttl

    def _catch_up(self) -> None:
        """Bring the file up to date. The caller holds both locks."""
        began = Stamp.now()
        opened = self._open_to_write()
        status = opened.status
        thorough = self._is_due_thoroughly(status)
        spelling = spelling_named(status.spelling) or AS_WRITTEN
        try:
            with closing(opened.connection):
                writer = IndexWriter(opened, self.location, spelling, self._settings.timezone, self.progress)
                self.feed.catch_up(writer, thorough=thorough)
                writer.finish(began, thorough=thorough)
                # The writer's connection has a large cache, so readers get another.
                reading = database.connect(self.location.path)
                Status.read(reading)
        except sqlite3.Error as error:
            if database.is_broken(error):
                self._forget()
                database.discard_index(self.location)
            raise
        database.remove_database(self.location, database.SCRATCH)
        self._adopt(database.Opened(reading, status), began)

    def _open_to_write(self) -> database.Opened:
        opened = database.open_index(self.location)
        if opened is not None:
            status = opened.status
            if status.identity != self._identity:
                _log.warning(
                    "The index %s was made for other sources or options (%s), so it is being rebuilt.",
                    self.location.path,
                    status.source,
                )
            elif spelling_named(status.spelling) and status.state and self.feed.can_catch_up(status.state):
                return opened
            opened.connection.close()
        self._forget()
        return database.create_index(self.location, self._identity, self.feed.name)

    def _adopt(self, opened: database.Opened, checked: Stamp) -> None:
        """Answer from this file from now on."""
        status = opened.status
        for note in status.notes:
            if note not in self._told:
                warn(note)
                self._told.add(note)
        self._readers.use(status)
        self._readers.keep(opened)
        self.status = status
        self._checked = checked

    def _forget(self) -> None:
        self._checked = _NEVER
        self.status = Status(self._identity, self.feed.name, build="")
        self._readers.use(self.status)

    def _after_fork(self) -> None:
        """A thread that held the lock at the fork is not there to let go of it."""
        if self._process != os.getpid():
            self._process = os.getpid()
            self._lock = threading.RLock()

    # Reading.

    def generation_for(self, viewpoint: Viewpoint) -> Generation | None:
        """The generation that a view reads, or None if the index would first have to catch up."""
        isolation = viewpoint.isolation
        if isolation is not None and self in isolation.held:
            loan: Loan = isolation.held[self]
            return loan.generation
        if not self.is_fresh_for(viewpoint):
            return None
        if isolation is None:
            return self._readers.generation
        with self.reading(viewpoint) as loan:
            return loan.generation

    @contextmanager
    def reading(self, viewpoint: Viewpoint) -> Iterator[Loan]:
        """A transaction on an index that is fresh for a view. All the reads of one query get the same."""
        loan = None
        try:
            loan = self._loan_for(viewpoint)
            yield loan
            if loan.connection.is_inherited:
                raise SourceError(f"a read of the index {self.location.path} cannot go on after a fork")
        except sqlite3.Error as error:
            if not database.is_broken(error):
                raise SourceError(f"cannot read the index {self.location.path}: {error}") from error
            with self._lock, database.locked(self.location):
                self._forget()
                database.discard_index(self.location)
            raise SourceError(
                f"the index {self.location.path} was damaged and has been removed; ask again to rebuild it"
            ) from error
        finally:
            if loan is not None:
                self._readers.give_back(loan)

    @contextmanager
    def connection(self, viewpoint: Viewpoint) -> Iterator[database.IndexConnection]:
        """The connection of `reading`, for a caller that keeps nothing of what it reads."""
        with self.reading(viewpoint) as loan:
            yield loan.connection

    def _loan_for(self, viewpoint: Viewpoint) -> Loan:
        isolation = viewpoint.isolation
        if isolation is None or isolation.exits is None:
            return self._borrow(viewpoint)
        if self not in isolation.held:
            isolation.held[self] = self._borrow(viewpoint)
            isolation.exits.callback(self._readers.give_back, isolation.held[self])
        loan: Loan = isolation.held[self]
        loan.users += 1
        return loan

    def _borrow(self, viewpoint: Viewpoint) -> Loan:
        """This takes no lock if the index is fresh, so that readers of the past never wait for a catch-up."""
        self._after_fork()
        while True:
            if not self.is_fresh_for(viewpoint):
                self.catch_up_for(viewpoint)
            build = self.status.build
            connection = self._readers.idle_connection()
            if connection is None and (opened := database.open_index(self.location)):
                connection = opened.connection
            if connection is not None and (loan := self._readers.lend(connection)):
                return loan
            # The file has been removed or replaced since we last looked.
            with self._lock:
                if self.status.build == build:
                    self._forget()

    # Letting go.

    def close(self) -> None:
        """Close the idle connections to the file, and the feed's to its sources."""
        self._readers.close()
        self.feed.close()

    def remove(self) -> bool:
        """Remove the index's files. Returns whether there were any."""
        with self._lock:
            self._forget()
            return database.remove_index(self.location)

    def __del__(self) -> None:
        self._readers.close()


def _stamp_from_file(clock: Moment, elapsed: float) -> Stamp:
    """A stamp that some process wrote. The computer may have been restarted since, which resets `elapsed`."""
    present = Stamp.now()
    by_the_wall_clock = present.elapsed - (present.clock - clock) / SECOND
    return Stamp(clock, min(elapsed, by_the_wall_clock))


def _last_thorough_catch_up(status: Status) -> Stamp:
    return _stamp_from_file(status.updated_thoroughly, status.updated_thoroughly_elapsed)


class _LoggedProgress:
    """Says in the log, now and then, how a long build is getting on."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._reported = time.monotonic()

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if time.monotonic() - self._reported >= _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            share = f"{done:,}" if total is None else f"{done:,} of {total:,}"
            _log.info("Indexing %s. %s: %s", self._source, stage, share)
