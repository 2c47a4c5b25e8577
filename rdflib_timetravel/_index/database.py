"""An index's file: recognizing it, connecting to it, locking it, and making it anew.

Only SQLite ever opens the file. On POSIX, closing any other handle to it would drop the locks that this
process holds through its connections.
"""

import os
import secrets
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._index.location import Location
from rdflib_timetravel._index.schema import APPLICATION_ID, FORMAT, TABLES, Status

#: The ending of the file in which a first build keeps its work, so that it can resume.
SCRATCH = "-build"
_LOCK = "-lock"
_SQLITE_FILES = ("-wal", "-shm", "-journal")
# Readers and the writer wait for each other only for the instant in which SQLite opens or closes its log.
_BUSY_SECONDS = 120
_LOCK_POLL_SECONDS = 0.02
_BROKEN = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_PRIMARY_CODE = 0xFF


class IndexConnection(sqlite3.Connection):
    """A connection to one of an index's files."""

    path: Path
    #: Whether it was opened by a process that this one was forked from. It must not be used then.
    is_inherited = False
    _is_only_for_reading = False
    #: The thread that is reading through it, if any.
    _reader: int | None = None
    #: The status that it last read, and SQLite's count of other connections' changes at that time.
    _status: Status | None = None
    _data_version: int | None = None

    @cached_property
    def graph_names(self) -> dict[int, str]:
        """The names of graphs by their ids, which nearly every row that it reads needs."""
        return {}

    def begin_reading(self) -> Status | None:
        """Begin a transaction, and give the status that it sees. It is None if the file is outdated or emptied."""
        self._is_only_for_reading = True
        self._reader = threading.get_ident()
        self.execute("BEGIN")
        (version,) = self.execute("PRAGMA data_version").fetchone()  # This fixes the state that it sees.
        if version != self._data_version:
            self._status = _status_of(self)
            self._data_version = version
            self.graph_names.clear()
        return self._status

    def mark_idle(self) -> None:
        self._is_only_for_reading = True
        self._reader = None

    def begin_writing(self) -> None:
        self._is_only_for_reading = False
        self.execute("BEGIN IMMEDIATE")

    def can_be_closed_by_a_child(self) -> bool:
        """Closing a writer would roll its work back, and another thread may have stopped inside SQLite."""
        return self._is_only_for_reading and self._reader in (None, threading.get_ident())

    def close(self) -> None:
        _open_connections.discard(self)
        super().close()


class Opened(NamedTuple):
    connection: IndexConnection
    status: Status


# SQLite keeps one record of a file's locks for all the connections of a process. A forked child inherits that
# record but not the locks. So it must close every inherited connection to a file before it opens one of its own.
_open_connections: weakref.WeakSet[IndexConnection] = weakref.WeakSet()
_inherited: list[IndexConnection] = []
_stuck: list[IndexConnection] = []


def _note_inherited() -> None:
    """This runs in every forked child, which may never use an index. So it does not call SQLite."""
    for connection in list(_open_connections):
        connection.is_inherited = True
        (_inherited if connection.can_be_closed_by_a_child() else _stuck).append(connection)
    _open_connections.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_inherited)


def _close_inherited(path: Path) -> None:
    if any(connection.path == path for connection in _stuck):
        raise SourceError(
            f"this process was forked while {path} was being written, or read by another thread, so it cannot use "
            'that file safely; fork at a quiet time, or start processes with multiprocessing\'s "spawn"'
        )
    for connection in list(_inherited):
        connection.close()
    _inherited.clear()


def connect(path: Path, options: str = "mode=rw") -> IndexConnection:
    """A connection to a file that exists. Transactions are begun by hand, and threads may take turns on it."""
    _close_inherited(path)
    connection = sqlite3.connect(
        f"{path.as_uri()}?{options}",
        _BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
        uri=True,
        factory=IndexConnection,
    )
    connection.path = path
    _open_connections.add(connection)
    # A term may hold half of a surrogate pair, which is not strictly UTF-8.
    connection.text_factory = partial(str, encoding="utf-8", errors="surrogatepass")
    return connection


def is_broken(error: sqlite3.Error) -> bool:
    """Whether an error says that the file's content is damaged."""
    return getattr(error, "sqlite_errorcode", 0) & _PRIMARY_CODE in _BROKEN


def exists(location: Location) -> bool:
    """Whether there is an index, sound or not. Any other file is refused, and is left exactly as it was."""
    path = location.path
    try:
        if path.is_file() and path.stat().st_size == 0:
            return False
        if path.is_file() and _application_id(path) == APPLICATION_ID:
            return True
        if not path.exists():
            return False
    except (OSError, sqlite3.Error) as error:
        if not path.exists():  # Another process has just removed it, in order to build it anew.
            return False
        raise SourceError(f"cannot read the index {path}: {error}") from None
    raise UsageError(f"{path} is not an index of rdflib-timetravel, so it was left alone; give another path")


def _application_id(path: Path) -> int | None:
    # SQLite makes no other files for an immutable database, and writes nothing to it on closing.
    with closing(connect(path, "mode=ro&immutable=1")) as connection:
        try:
            connection.execute("PRAGMA writable_schema = ON")  # This lets it read a file that is cut off.
            (found,) = connection.execute("PRAGMA application_id").fetchone()
        except sqlite3.Error as error:
            if is_broken(error):
                return None
            raise
    return int(found)


def open_index(location: Location) -> Opened | None:
    """The index, whatever it was made for. None if there is none, or it is outdated or damaged."""
    if not exists(location):
        return None
    connection = None
    try:
        connection = connect(location.path)
        status = connection.begin_reading()
        connection.rollback()
        if status is not None:
            return Opened(connection, status)
    except sqlite3.Error as error:
        if not is_broken(error) and location.path.exists():
            raise SourceError(
                f"cannot open the index {location.path}: {error}; it needs a folder that can be written to"
            ) from None
    if connection is not None:
        connection.close()
    return None


def _status_of(connection: sqlite3.Connection) -> Status | None:
    if connection.execute("PRAGMA user_version").fetchone() != (FORMAT,):
        return None
    try:
        return Status.read(connection)
    except (TypeError, ValueError):
        return None


def create_index(location: Location, identity: str, source: str) -> Opened:
    """Put an empty index in the place of any that is there. The caller holds the lock."""
    discard_index(location)
    was_only_emptied = exists(location)
    location.touch(location.path)
    connection = connect(location.path)
    try:
        # The mark goes into the file itself and not into its log, so that it is there whenever we are killed.
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.executescript(f"BEGIN; {TABLES} PRAGMA user_version = {FORMAT};")
        status = Status(identity, source, secrets.token_hex(8), erased_in_pages=was_only_emptied)
        status.write(connection)
        connection.execute("COMMIT")
    except BaseException:
        connection.close()
        raise
    return Opened(connection, status)


def discard_index(location: Location) -> None:
    """Remove an index, or else empty it. The caller holds the lock.

    Windows does not remove a file that some process has open. Either way, a read that is under way goes on to its end.
    """
    exists(location)  # This refuses a file that is not ours.
    remove_database(location, SCRATCH)
    try:
        _unlink_database(location, "")
    except PermissionError:
        _empty(location)
    except OSError as error:
        raise location.cannot_write(error.strerror) from None


def _empty(location: Location) -> None:
    """Copy an empty database over the index. Unlike dropping its tables, that works on a damaged one too."""
    with closing(sqlite3.connect(":memory:")) as empty, closing(connect(location.path)) as index:
        (page_size,) = index.execute("PRAGMA page_size").fetchone()
        empty.execute(f"PRAGMA page_size = {page_size}")
        empty.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        empty.backup(index)


def remove_database(location: Location, ending: str) -> None:
    """Remove the SQLite file whose name is the index's with this ending."""
    try:
        _unlink_database(location, ending)
    except PermissionError as error:
        raise location.cannot_write(f"{error.strerror}; on Windows, close whatever has it open") from None
    except OSError as error:
        raise location.cannot_write(error.strerror) from None


def _unlink_database(location: Location, ending: str) -> None:
    # The database goes first. If that is refused, it must keep its log.
    for part in ("", *_SQLITE_FILES):
        location.beside(ending + part).unlink(missing_ok=True)


@contextmanager
def locked(location: Location) -> Iterator[None]:
    """Be the only writer of an index, for as many transactions as it takes. SQLite's errors become ours.

    The lock is a transaction on an empty database. That works alike on every system and between threads,
    and it ends with its process.
    """
    exists(location)  # Nothing is made beside a file that is not ours.
    location.make_folder()
    location.touch(location.beside(_LOCK))
    try:
        with closing(connect(location.beside(_LOCK))) as lock:
            lock.execute("PRAGMA busy_timeout = 0")  # We wait in Python, where Ctrl-C is heard.
            while not _acquired(lock):
                time.sleep(_LOCK_POLL_SECONDS)
            yield
    except sqlite3.Error as error:
        raise location.cannot_write(error) from error


def _acquired(lock: sqlite3.Connection) -> bool:
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & _PRIMARY_CODE != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def remove_index(location: Location) -> bool:
    """Remove an index, once nobody is writing it. Returns whether there was one."""
    if not exists(location):
        return False
    with locked(location):
        remove_database(location, SCRATCH)
        remove_database(location, "")
    # Windows removes the lock only once it is closed, and not at all while another process waits for it.
    with suppress(PermissionError):
        location.beside(_LOCK).unlink(missing_ok=True)
    return True
