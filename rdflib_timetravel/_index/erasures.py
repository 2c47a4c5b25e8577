"""Taking erased values out of an index's files.

An erasure makes a snapshot, so a catch-up reads its entities again like any others. That takes the values out of
every answer. But they would stay in the table of terms, in pages that are no longer used, and in SQLite's log.
"""

import logging
import sqlite3

from rdflib_timetravel._index.database import Opened
from rdflib_timetravel._index.schema import TERM_COLUMNS
from rdflib_timetravel._index.stored_records import StoredLog
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.terms import Term

_MILLISECONDS_FOR_READERS = 2000
_log = logging.getLogger("rdflib_timetravel")


def erases(old: ChangeLog | None, new: ChangeLog) -> bool:
    """Whether an index that held an entity's old log may hold a value that has been erased from its new one."""
    erasures = _erasures(new)
    if not erasures:
        return False
    if old is None or erasures != _erasures(old):
        return True
    # On a server that has no transactions, the snapshot can arrive before the last of the values has gone.
    return not (old.intervals().keys() <= new.intervals().keys() and _updates(old) <= _updates(new))


def _erasures(log: ChangeLog) -> list[Term]:
    return [change.snapshot for change in log.changes if names.ERASED in change.metadata]


def _updates(log: ChangeLog) -> set[Term]:
    return {update for change in log.changes for update in change.metadata.get(names.HAS_UPDATE, ())}


def drop_unused_terms(connection: sqlite3.Connection) -> None:
    """Delete the terms that nothing refers to. This reads the whole index."""
    connection.execute("CREATE TEMP TABLE used (id INTEGER PRIMARY KEY)")
    for table, columns in TERM_COLUMNS.items():
        for column in columns:
            connection.execute(f"INSERT OR IGNORE INTO used SELECT abs({column}) FROM {table}")
    for (snapshots,) in connection.execute("SELECT snapshots FROM logs"):
        ids = set(StoredLog.from_bytes(snapshots).ids())
        connection.executemany("INSERT OR IGNORE INTO used VALUES (?)", [[term_id] for term_id in ids])
    connection.execute("DELETE FROM terms WHERE id NOT IN used")
    connection.execute("DROP TABLE used")


def wipe(opened: Opened) -> None:
    """Leave none of what has been deleted in the files' bytes. The caller holds the lock, and no transaction.

    The status says which steps are still to do, so the next catch-up goes on after a kill or a long read.
    """
    connection, status = opened
    is_first_try = status.erased_in_pages
    if status.erased_in_pages:
        connection.execute("VACUUM")
        status.erased_in_pages = False
        status.erased_in_log = True
        status.write(connection)
    if not status.erased_in_log:
        return
    # The old pages stay until the log has been copied over them. A read that began earlier holds that up.
    connection.execute(f"PRAGMA busy_timeout = {_MILLISECONDS_FOR_READERS if is_first_try else 0}")
    is_held_up, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    if not is_held_up:
        status.erased_in_log = False
        status.write(connection)
    elif is_first_try:
        _log.warning(
            "The index %s no longer answers with the erased values, but they stay in its files while an earlier "
            "read is under way. The first catch-up after that removes them.",
            connection.path,
        )
