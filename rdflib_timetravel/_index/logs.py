"""Reading change logs, commits and damage from an index."""

import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from rdflib_timetravel._index.stored_records import (
    StoredLog,
    authorship_from_text,
    damage_from_text,
    referred,
)
from rdflib_timetravel._index.term_table import ID_OF_TERM, find_id, identifying, texts_of
from rdflib_timetravel._ocdm.changes import BEFORE, ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.times import BEGINNING, Moment
from rdflib_timetravel._timelines.provider import CommitRecord

#: In the table of events, this stands for no authorship, or for no description.
NONE = 0

_QUADS_OF_ENTITY = """
SELECT predicates.text, objects.text, graphs.text, added_by, removed_by FROM quads
CROSS JOIN terms AS predicates ON predicates.id = predicate
CROSS JOIN terms AS objects ON objects.id = object
CROSS JOIN terms AS graphs ON graphs.id = graph
WHERE subject = ?
"""
# An entity with a snapshot that has no usable time has an event at the beginning of time.
_CHANGED = f"""
SELECT entity FROM events WHERE time > ? AND time <= ?
UNION ALL SELECT entity FROM events WHERE time = {BEGINNING} AND authorship = {NONE}
"""
# Events come in runs of equal times, and this steps from each run to the next instead of reading it.
_TIMES = f"""
WITH RECURSIVE times (time) AS (
    SELECT :start
    UNION ALL
    SELECT (SELECT min(time) FROM events WHERE events.time > times.time) FROM times WHERE time <= :end
)
SELECT time FROM times WHERE time > :start AND time <= :end
AND EXISTS (SELECT * FROM events WHERE events.time = times.time AND authorship > {NONE})
"""
_EVENTS = f"""
SELECT time, authorship, text, description FROM events CROSS JOIN terms ON id = entity
WHERE time > ? AND time <= ? AND authorship != {NONE} ORDER BY time {{}}
"""


def change_log(connection: sqlite3.Connection, entity: Term) -> ChangeLog:
    """An entity's whole log. The caller has begun a transaction, so that its parts agree."""
    entity_id = find_id(connection, entity)
    row = connection.execute("SELECT snapshots FROM logs WHERE entity = ?", [entity_id]).fetchone()
    stored = StoredLog.from_bytes(*row) if row else StoredLog(created=False, deleted=False, snapshots=[])

    present: set[Quad] = set()
    added: list[set[Quad]] = [set() for _ in stored.snapshots]
    removed: list[set[Quad]] = [set() for _ in stored.snapshots]
    for predicate, value, graph, added_by, removed_by in connection.execute(_QUADS_OF_ENTITY, [entity_id]):
        quad = (entity, predicate, value, graph)
        if added_by != BEFORE:
            added[added_by].add(quad)
        if removed_by is None:
            present.add(quad)
        else:
            removed[removed_by].add(quad)

    changes = stored.changes(entity, added, removed, texts_of(connection, set(stored.ids())))
    damage = damage_of(connection, [entity])
    return ChangeLog(entity, present, changes, damage, stored.created, stored.deleted)


def changed_entities(connection: sqlite3.Connection, start: Moment, end: Moment) -> Iterator[Term]:
    for (entity,) in connection.execute(f"SELECT text FROM terms WHERE id IN ({_CHANGED})", [start, end]):
        yield entity


def snapshot_times(connection: sqlite3.Connection, start: Moment, end: Moment) -> list[Moment]:
    return [time for (time,) in connection.execute(_TIMES, {"start": start, "end": end})]


def commits(
    connection: sqlite3.Connection, start: Moment, end: Moment, *, newest_first: bool
) -> Iterator[CommitRecord]:
    events = connection.execute(_EVENTS.format("DESC" if newest_first else "ASC"), [start, end])
    for time, tied in groupby(events, itemgetter(0)):
        snapshots: dict[int, list[tuple[Term, int]]] = defaultdict(list)
        for _, authorship, entity, description in tied:
            snapshots[authorship].append((entity, description))
        records = [_commit(connection, time, *group) for group in snapshots.items()]
        yield from sorted(records, reverse=newest_first)


def _commit(
    connection: sqlite3.Connection, time: Moment, authorship: int, snapshots: list[tuple[Term, int]]
) -> CommitRecord:
    texts = texts_of(connection, {authorship, *[abs(description) for _, description in snapshots]})
    descriptions = set()
    for entity, description in snapshots:
        if description != NONE:
            descriptions.add(text_of(referred(description, entity, texts)))
    entities = {entity for entity, _ in snapshots}
    return CommitRecord(
        authorship_from_text(time, texts[authorship]), tuple(sorted(descriptions)), tuple(sorted(entities))
    )


def agents(connection: sqlite3.Connection) -> set[Term]:
    """The agents of all the snapshots."""
    found: set[Term] = set()
    for (authorship,) in connection.execute(
        "SELECT text FROM terms WHERE id IN (SELECT authorship FROM events)"
    ):
        found.update(authorship_from_text(BEGINNING, authorship).agents)
    return found


def merge_partners(connection: sqlite3.Connection, entities: Collection[Term]) -> set[Term]:
    query = f"SELECT text FROM merges CROSS JOIN terms ON id = partner WHERE entity = {ID_OF_TERM}"
    partners = set()
    for entity in entities:
        partners.update([partner for (partner,) in connection.execute(query, identifying(entity))])
    return partners


def damage_of(connection: sqlite3.Connection, entities: Iterable[Term]) -> list[Damage]:
    query = f"SELECT record FROM damage WHERE entity = {ID_OF_TERM} ORDER BY position"
    damage = []
    for entity in entities:
        damage += [damage_from_text(record) for (record,) in connection.execute(query, identifying(entity))]
    return damage


def damage_of_changed(connection: sqlite3.Connection, start: Moment, end: Moment) -> list[Damage]:
    """The damage of the entities that `changed_entities` gives."""
    query = f"SELECT record FROM damage WHERE entity IN ({_CHANGED})"
    return [damage_from_text(record) for (record,) in connection.execute(query, [start, end])]


def all_damage(connection: sqlite3.Connection, *, only_general: bool = False) -> Iterator[Damage]:
    query = "SELECT record FROM damage WHERE general" if only_general else "SELECT record FROM damage"
    for (record,) in connection.execute(query):
        yield damage_from_text(record)
