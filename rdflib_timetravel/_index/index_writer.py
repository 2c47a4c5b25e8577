"""Writing change logs into an index."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from rdflib_timetravel._index import erasures, logs
from rdflib_timetravel._index.commit_table import CommitTableWriter
from rdflib_timetravel._index.database import Opened
from rdflib_timetravel._index.location import Location, Progress
from rdflib_timetravel._index.logs import NONE
from rdflib_timetravel._index.schema import OTHER_ORDERS
from rdflib_timetravel._index.sql import insert
from rdflib_timetravel._index.stored_records import StoredLog, authorship_to_text, damage_to_text, reference
from rdflib_timetravel._index.term_table import TermIds
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import BEFORE, ChangeLog
from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.provider import Authorship

_CACHE_KILOBYTES = 100_000
_MOST_UNSAVED_ROWS = 20_000
_CONTENT_TABLES = (
    "quads",
    "logs",
    "events",
    "commits",
    "commit_numbers",
    "agents",
    "merges",
    "damage",
    "listed",
    "attachments",
)


@dataclass
class _Rows:
    """Rows for each of the tables that hold change logs."""

    quads: list[tuple[Any, ...]] = field(default_factory=list)
    logs: list[tuple[int, bytes]] = field(default_factory=list)
    events: list[tuple[int, int, int, int]] = field(default_factory=list)
    merges: list[tuple[int, int, int]] = field(default_factory=list)
    damage: list[tuple[int, int, bool, str]] = field(default_factory=list)


class IndexWriter:
    """What a feed brings an index up to date through. Readers see all that it writes at once, or nothing."""

    def __init__(
        self, opened: Opened, location: Location, spelling: Spelling, zone: tzinfo, progress: Progress
    ) -> None:
        self.connection, self.status = opened
        self.location = location
        self.progress = progress
        self.connection.execute("PRAGMA synchronous = NORMAL")
        self.connection.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        self.connection.begin_writing()
        self.ids = TermIds(self.connection, spelling)
        self._commits = CommitTableWriter(self.connection, self.ids, anew=not self.status.complete)
        self._times = RecordedTimes(zone)
        self._authorships: dict[object, int] = {}
        self._has_changed = False
        self._is_new_file = not self.state

    @property
    def state(self) -> dict[str, Any]:
        """The feed's own record of how far it has read. It is saved as JSON."""
        return self.status.state

    @property
    def prefixes(self) -> dict[str, str]:
        return self.status.prefixes

    @property
    def notes(self) -> list[str]:
        """Warnings about the sources, which are given at each opening."""
        return self.status.notes

    def use_spelling(self, spelling: Spelling) -> None:
        """Say how the data source spells literals. This must come before the first log."""
        self.status.spelling = spelling.name
        self.ids.spelling = spelling

    def change_logs(self, entities: Iterable[Term]) -> Iterator[ChangeLog]:
        """The logs as the index now holds them."""
        for entity in entities:
            yield logs.change_log(self.connection, entity)

    def entities_changed_after(self, moment: Moment) -> list[Term]:
        return list(logs.changed_entities(self.connection, moment, FOREVER))

    def add(self, change_logs: Iterable[ChangeLog]) -> None:
        """Store the logs of entities that the index does not hold yet."""
        self._store(change_logs, replaces=False)

    def replace(self, change_logs: Iterable[ChangeLog]) -> None:
        """Store each log in the place of its entity's old one. No entity may come twice in one call."""
        self._store(change_logs, replaces=True)

    def get(self, key: str) -> bytes | None:
        row = self.connection.execute("SELECT content FROM attachments WHERE key = ?", [key]).fetchone()
        return None if row is None else bytes(row[0])

    def put(self, key: str, content: bytes) -> None:
        """Keep something for the feed that is too large to load at each opening."""
        self.connection.execute("REPLACE INTO attachments VALUES (?, ?)", [key, content])

    def delete(self, key: str) -> None:
        self.connection.execute("DELETE FROM attachments WHERE key = ?", [key])

    def clear(self) -> None:
        """Remove every log and attachment."""
        self._has_changed = True
        self._commits.anew = True
        for table in _CONTENT_TABLES:
            self.connection.execute(f"DELETE FROM {table}")

    def checkpoint(self) -> None:
        """In a first build, which nobody reads yet, save the work so far along with `state`."""
        if not self.status.complete:
            self._commit()
            self.connection.begin_writing()

    def finish(self, began: Stamp, *, thorough: bool) -> None:
        """Save everything, as of the moment at which the sources were first asked."""
        self._commits.save()
        if self.status.erased_in_pages:
            self.progress("Removing erased values", 0, None)
            self.ids.save()
            erasures.drop_unused_terms(self.connection)
        if not self.status.complete:
            self.progress("Sorting", 0, None)
            for statement in OTHER_ORDERS:
                self.connection.execute(statement)
        self.status.complete = True
        self.status.generation += self._has_changed
        self.status.has_damage = bool(self.connection.execute("SELECT 1 FROM damage LIMIT 1").fetchone())
        self.status.updated, self.status.updated_elapsed = began
        if thorough:
            self.status.updated_thoroughly, self.status.updated_thoroughly_elapsed = began
        self._commit()
        erasures.wipe(Opened(self.connection, self.status))

    def _commit(self) -> None:
        self.ids.save()
        self.status.write(self.connection)
        self.connection.execute("COMMIT")

    def _store(self, change_logs: Iterable[ChangeLog], *, replaces: bool) -> None:
        rows = _Rows()
        for log in change_logs:
            old = None
            if replaces:
                old = logs.change_log(self.connection, log.entity)
                if _is_same(old, log):
                    continue
                self._remove(old)
            self._commits.note(old, log)
            if not self._is_new_file and erasures.erases(old, log):
                self.status.erased_in_pages = True
            if log.present or log.changes:
                self._has_changed = True
                self._add_rows(log, rows)
            if len(rows.quads) + len(rows.events) > _MOST_UNSAVED_ROWS:
                self._insert(rows)
                rows = _Rows()
        self._insert(rows)

    def _remove(self, log: ChangeLog) -> None:
        if not (log.present or log.changes):
            return
        self._has_changed = True
        entity = self.ids[log.entity]
        execute, execute_many = self.connection.execute, self.connection.executemany
        execute("DELETE FROM quads WHERE subject = ?", [entity])
        execute("DELETE FROM logs WHERE entity = ?", [entity])
        execute("DELETE FROM damage WHERE entity = ?", [entity])
        execute_many(
            "DELETE FROM events WHERE time = ? AND authorship = ? AND entity = ? AND description = ?",
            self._events(log, entity),
        )
        execute_many(
            "DELETE FROM merges WHERE entity = ? AND partner = ? AND survivor = ?", self._merges(log, entity)
        )

    def _add_rows(self, log: ChangeLog, rows: _Rows) -> None:
        ids = self.ids
        entity = ids[log.entity]
        for (_, predicate, value, graph), added_by, removed_by in _steps(log):
            since = None if added_by == BEFORE else log.changes[added_by].time
            until = None if removed_by is None else log.changes[removed_by].time
            rows.quads.append(
                (entity, ids[predicate], ids[value], ids[graph], added_by, removed_by, since, until)
            )
        if log.changes:
            rows.logs.append((entity, StoredLog.of(log, ids).to_bytes()))
            rows.events += self._events(log, entity)
            rows.merges += self._merges(log, entity)
        for position, damage in enumerate(log.damage):
            is_general = damage.hides_matches or bool(damage.quads)
            rows.damage.append((entity, position, is_general, damage_to_text(damage)))

    def _events(self, log: ChangeLog, entity: int) -> list[tuple[int, int, int, int]]:
        events = []
        stated: set[Moment | None] = set()
        for change in log.changes:
            metadata = change.metadata
            authorship = self._authorship(metadata)
            descriptions = [
                reference(text, log.entity, self.ids) for text in metadata.get(names.DESCRIPTION, ())
            ]
            for description in descriptions or [NONE]:
                events.append((change.time, authorship, entity, description))
            for time in metadata.get(names.GENERATED_AT, ()) + metadata.get(names.INVALIDATED_AT, ()):
                stated.add(self._times[time])
        if log.damage and any(damage.kind == "missing-time" for damage in log.damage):
            stated.add(None)
        # A time that a snapshot states, but that no change has, is a sign of damage near it.
        for moment in stated.difference([change.time for change in log.changes]):
            events.append((BEGINNING if moment is None else moment, NONE, entity, NONE))
        return events

    def _authorship(self, metadata: Mapping[Term, tuple[Term, ...]]) -> int:
        """The id of a snapshot's agents and sources, which it has in common with many others."""
        key = metadata.get(names.ATTRIBUTED_TO), metadata.get(names.PRIMARY_SOURCE)
        if key not in self._authorships:
            self._authorships[key] = self.ids[authorship_to_text(Authorship.of(BEGINNING, metadata))]
        return self._authorships[key]

    def _merges(self, log: ChangeLog, entity: int) -> list[tuple[int, int, int]]:
        merges = []
        for change in log.changes:
            for absorbed in change.absorbed:
                merges += [(entity, self.ids[absorbed], entity), (self.ids[absorbed], entity, entity)]
        return merges

    def _insert(self, rows: _Rows) -> None:
        self.ids.save()
        _insert_into(self.connection, "quads", rows.quads)
        _insert_into(self.connection, "logs", rows.logs)
        _insert_into(self.connection, "events", rows.events)
        _insert_into(self.connection, "merges", rows.merges)
        _insert_into(self.connection, "damage", rows.damage)
        self._times.clear()
        self._authorships.clear()


def _insert_into(connection: sqlite3.Connection, table: str, rows: list[Any]) -> None:
    if rows:
        # Two snapshots of one entity can make the same event, or the same merge, which is then inserted once.
        insert(connection, table, ", ".join("?" * len(rows[0])), rows)


def _steps(log: ChangeLog) -> Iterator[tuple[Quad, int, int | None]]:
    """Each quad with the positions of a change that added it and of the next that removed it, if any."""
    removed_by: dict[Quad, int | None] = dict.fromkeys(log.present)
    for step in reversed(range(len(log.changes))):
        change = log.changes[step]
        for quad in change.added:
            yield quad, step, removed_by.pop(quad)
        for quad in change.removed:
            removed_by[quad] = step
    for quad, last in removed_by.items():
        yield quad, BEFORE, last


def _is_same(old: ChangeLog, new: ChangeLog) -> bool:
    return (old.present, list(old.changes), list(old.damage), old.created, old.deleted) == (
        new.present,
        list(new.changes),
        list(new.damage),
        new.created,
        new.deleted,
    )
