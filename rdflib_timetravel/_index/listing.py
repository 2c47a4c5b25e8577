"""Finding which entities have new, redated or removed snapshots in a live source.

The index keeps a list of the source's generation times, by day. The source gives a checksum for each day.
Only the days whose checksums have changed are listed again, and the two lists are compared.
"""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._index.term_table import ID_OF_TERM, encoded, identifying
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import BEFORE, Change, ChangeLog
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._sources.source import Source, Summary, day_of

_CHECKSUMS = "checksums"
# Up to this many snapshots, their checksums cost hardly more than their summary, and miss less.
_FEW_SNAPSHOTS = 1000
# If more days than this have changed, we list all the days, which a server does faster than many filters.
_MOST_DAYS = 200
_HASH_BYTES = 6
_ROWS_AT_ONCE = 10_000
_LARGEST_INTEGER = 2**63 - 1
_IS_LISTED = f"SELECT 1 FROM listed WHERE entity = {ID_OF_TERM} AND number = ?"
_DIFFERING = """
SELECT text FROM terms WHERE id IN (
    SELECT entity FROM (SELECT * FROM listed WHERE day IN days EXCEPT SELECT * FROM fresh)
    UNION ALL SELECT entity FROM (SELECT * FROM fresh EXCEPT SELECT * FROM listed WHERE day IN days)
)
"""


def list_all(writer: IndexWriter, source: Source, page: int) -> None:
    """Take the first list, before any entity is read."""
    writer.state["summary"] = list(source.snapshot_summary())
    writer.put(_CHECKSUMS, json.dumps(source.daily_checksums()).encode())
    _list(writer, "listed", source, None, page)


def summary_vouches(state: Mapping[str, Any]) -> bool:
    """Whether an unchanged summary is taken, between thorough catch-ups, to mean unchanged snapshots."""
    return Summary(*state["summary"]).snapshots > _FEW_SNAPSHOTS


def changed_entities(writer: IndexWriter, source: Source, page: int, *, thorough: bool) -> list[Term]:
    """Bring the list up to date, and give the entities whose part of it has changed.

    Each thing is asked of the source before what it vouches for. So a write between two requests is at
    worst looked into twice.
    """
    summary = source.snapshot_summary()
    if not thorough and summary_vouches(writer.state) and list(summary) == writer.state["summary"]:
        return []
    writer.state["summary"] = list(summary)
    old, new = json.loads(writer.get(_CHECKSUMS) or b"{}"), source.daily_checksums()
    days = {day for day in old.keys() | new.keys() if old.get(day) != new.get(day)}
    if not days:
        return []
    writer.put(_CHECKSUMS, json.dumps(new).encode())

    connection = writer.connection
    connection.execute("CREATE TEMP TABLE days (day INTEGER PRIMARY KEY)")
    connection.execute("CREATE TEMP TABLE fresh (entity INTEGER, number INTEGER, day INTEGER, hash INTEGER)")
    if len(days) > _MOST_DAYS:
        connection.execute("INSERT INTO days SELECT DISTINCT day FROM listed")
        _list(writer, "fresh", source, None, page)
    else:
        connection.executemany("INSERT INTO days VALUES (?)", [[writer.ids[day]] for day in days])
        _list(writer, "fresh", source, days, page)
    writer.ids.save()
    entities = [entity for (entity,) in connection.execute(_DIFFERING)]
    connection.execute("DELETE FROM listed WHERE day IN days")
    connection.execute("INSERT OR IGNORE INTO listed SELECT * FROM fresh")
    return entities


def as_listed(
    logs: Iterable[ChangeLog], writer: IndexWriter, source: Source, *, keep_untracked: bool
) -> Iterator[ChangeLog]:
    """The logs without the snapshots that arrived after the list was taken. The next catch-up finds those.

    A commit that arrives while entities are being read shows in some of them and not in others. The list is of one
    state of the source, so with this the index is too.
    """
    has_grown = False
    for log in logs:
        last = len(log.changes) - 1
        while last > BEFORE and _is_unlisted(log.changes[last], writer):
            last -= 1
        if last == len(log.changes) - 1:
            yield log
            continue
        # If nothing has been written since, the snapshot was there all along, and no later list would bring it.
        has_grown = has_grown or list(source.snapshot_summary()) != writer.state["summary"]
        if not has_grown:
            yield log
        elif last == BEFORE and not keep_untracked:
            yield ChangeLog(log.entity, set())
        else:
            changes = log.changes[: last + 1]
            yield ChangeLog(
                log.entity,
                log.state_after(last),
                changes,
                log.damage,
                log.created and bool(changes),
                _ends_in_deletion(log, last),
            )


def _ends_in_deletion(log: ChangeLog, step: int) -> bool:
    """Whether a log would have declared a deletion, had it ended with the change at a position."""
    return step > BEFORE and bool(log.changes[step].removed) and not log.state_after(step)


def _is_unlisted(change: Change, writer: IndexWriter) -> bool:
    """Whether the list lacks a snapshot that is named and dated as a recorder's are."""
    if change.number is None or names.GENERATED_AT not in change.metadata:
        return False
    parameters = [*identifying(change.entity), _storable(change.number)]
    return writer.connection.execute(_IS_LISTED, parameters).fetchone() is None


def _storable(number: int | None) -> int:
    return min(number or 0, _LARGEST_INTEGER)


def _list(writer: IndexWriter, table: str, source: Source, days: Collection[str] | None, page: int) -> None:
    def rows() -> Iterator[tuple[int, int, int, int]]:
        for entity, snapshot, _, time in source.generation_times(days, page):
            # A snapshot may be read before its link to its entity has been written.
            owner = entity or names.entity_in_name(snapshot) or snapshot
            digest = hashlib.blake2b(encoded(f"{snapshot} {time}"), digest_size=_HASH_BYTES).digest()
            number = _storable(names.number_in_name(snapshot))
            yield writer.ids[owner], number, writer.ids[day_of(time)], int.from_bytes(digest, signed=True)

    remaining, count = rows(), 0
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        writer.connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES (?, ?, ?, ?)", batch)
        writer.ids.save()
        count += len(batch)
        writer.progress("Listing snapshots", count, None)
