"""The connections through which an index is read. Each loan of one is a transaction, and so sees one state."""

import threading
from contextlib import suppress
from typing import NamedTuple

from rdflib_timetravel._index.database import IndexConnection, Opened
from rdflib_timetravel._index.schema import Status
from rdflib_timetravel._ocdm.storage import AS_WRITTEN, Spelling
from rdflib_timetravel._sources.sparql.spellings import spelling_named
from rdflib_timetravel._timelines.cache import Cache
from rdflib_timetravel._timelines.memo import Memo
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.timeline import Timeline


class Generation(NamedTuple):
    """One state of an index's content, with what has been read of it. Nothing is carried over to the next."""

    build: str
    number: int
    has_damage: bool
    spelling: Spelling
    cache: Cache[Timeline]
    #: There is none if the index has damage.
    memo: Memo | None

    @classmethod
    def of(cls, status: Status, settings: Settings) -> "Generation":
        return cls(
            build=status.build,
            number=status.generation,
            has_damage=status.has_damage,
            spelling=spelling_named(status.spelling) or AS_WRITTEN,
            cache=Cache(settings.cache_size, settings.cache_ttl, live=False),
            memo=None if status.has_damage else Memo(settings.cache_size // 4),
        )


class Loan:
    """A connection in a read transaction. The transaction ends when the last of its users gives it back."""

    __slots__ = ("connection", "generation", "users")

    def __init__(self, connection: IndexConnection, generation: Generation) -> None:
        self.connection = connection
        self.generation = generation
        self.users = 1


class Readers:
    """The idle connections to one index, and its newest generation. It is safe across threads."""

    def __init__(self, status: Status, settings: Settings) -> None:
        self.generation = Generation.of(status, settings)
        self._settings = settings
        self._idle: list[IndexConnection] = []
        self._lock = threading.Lock()

    def use(self, status: Status) -> None:
        """Read the file that has this status from now on."""
        if status.build != self.generation.build:
            with self._lock:
                self.generation = Generation.of(status, self._settings)
            self.close()
        self._generation_of(status)

    def keep(self, opened: Opened) -> None:
        """Take over a connection, which saves opening one."""
        if self._idle:
            opened.connection.close()
        else:
            opened.connection.mark_idle()
            self._idle.append(opened.connection)

    def idle_connection(self) -> IndexConnection | None:
        with suppress(IndexError):
            while True:
                connection = self._idle.pop()
                if not connection.is_inherited:
                    return connection
        return None

    def lend(self, connection: IndexConnection) -> Loan | None:
        """Begin a transaction. If the file turns out to be another build, the connection is closed instead."""
        try:
            status = connection.begin_reading()
        except BaseException:
            connection.close()
            raise
        if status is None or status.build != self.generation.build:
            connection.close()
            return None
        return Loan(connection, self._generation_of(status))

    def give_back(self, loan: Loan) -> None:
        loan.users -= 1
        connection = loan.connection
        if loan.users or connection.is_inherited:
            return
        if loan.generation.build != self.generation.build:
            connection.close()
            return
        connection.rollback()
        connection.mark_idle()
        self._idle.append(connection)

    def close(self) -> None:
        """Close the idle connections."""
        while connection := self.idle_connection():
            connection.close()

    def _generation_of(self, status: Status) -> Generation:
        """Another process may have caught up since we last looked, and a transaction may be older than that."""
        newest = self.generation
        if (status.build, status.generation) == (newest.build, newest.number):
            return newest
        generation = Generation.of(status, self._settings)
        with self._lock:
            if generation.build == self.generation.build and generation.number > self.generation.number:
                self.generation = generation
        return generation
