"""How the parts of a change log that are not quads are stored."""

import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import NamedTuple

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import Change, ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._timelines.provider import Authorship

# Snapshots' names and descriptions differ from entity to entity only in the entity's IRI. With this character
# in its place, they are the same terms for all. The id of such a term is stored negated.
_ENTITY = "\0"
_SHORTEST_COMPRESSED = 200
_COMPRESSION_LEVEL = 3
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def reference(term: Term, entity: Term, ids: Mapping[Term, int]) -> int:
    """The number that stands for a term in one entity's records."""
    if entity in term and _ENTITY not in term:
        return -ids[term.replace(entity, _ENTITY)]
    return ids[term]


def referred(number: int, entity: Term, texts: Mapping[int, Term]) -> Term:
    """The term that a `reference` stands for."""
    if number < 0:
        return texts[-number].replace(_ENTITY, entity)
    return texts[number]


class StoredSnapshot(NamedTuple):
    """A change without its quads. Terms are references."""

    name: int
    number: int | None
    time: Moment
    #: Predicates and values in turn, for all properties but the updates.
    properties: list[int]
    #: Each update is long and occurs once, so it is kept as text, which compresses with the entity's others.
    updates: tuple[Term, ...]
    absorbed: tuple[Term, ...]


class StoredLog(NamedTuple):
    created: bool
    deleted: bool
    snapshots: list[StoredSnapshot]

    @classmethod
    def of(cls, log: ChangeLog, ids: Mapping[Term, int]) -> "StoredLog":
        entity = log.entity
        snapshots = []
        for change in log.changes:
            properties: list[int] = []
            for predicate, values in change.metadata.items():
                if predicate != names.HAS_UPDATE:
                    for value in values:
                        properties += (ids[predicate], reference(value, entity, ids))
            name = reference(change.snapshot, entity, ids)
            updates = change.metadata.get(names.HAS_UPDATE, ())
            snapshots.append(
                StoredSnapshot(name, change.number, change.time, properties, updates, change.absorbed)
            )
        return cls(log.created, log.deleted, snapshots)

    def to_bytes(self) -> bytes:
        content = _to_json([int(self.created), int(self.deleted), self.snapshots]).encode()
        if len(content) < _SHORTEST_COMPRESSED:
            return content
        return zlib.compress(content, _COMPRESSION_LEVEL)

    @classmethod
    def from_bytes(cls, content: bytes) -> "StoredLog":
        if not content.startswith(b"["):
            content = zlib.decompress(content)
        created, deleted, snapshots = json.loads(content)
        return cls(bool(created), bool(deleted), [StoredSnapshot(*fields) for fields in snapshots])

    def ids(self) -> Iterator[int]:
        """The ids of the terms that it refers to."""
        for snapshot in self.snapshots:
            yield abs(snapshot.name)
            yield from map(abs, snapshot.properties)

    def changes(
        self, entity: Term, added: list[set[Quad]], removed: list[set[Quad]], texts: Mapping[int, Term]
    ) -> list[Change]:
        """The entity's changes, given the quads that each added and removed."""
        changes = []
        for step, snapshot in enumerate(self.snapshots):
            metadata: dict[Term, tuple[Term, ...]] = {}
            for predicate_id, value in zip(snapshot.properties[::2], snapshot.properties[1::2], strict=True):
                predicate = texts[predicate_id]
                metadata[predicate] = (*metadata.get(predicate, ()), referred(value, entity, texts))
            if snapshot.updates:
                metadata[names.HAS_UPDATE] = tuple(snapshot.updates)
            change = Change(
                entity=entity,
                snapshot=referred(snapshot.name, entity, texts),
                number=snapshot.number,
                time=snapshot.time,
                added=added[step],
                removed=removed[step],
                metadata=metadata,
                absorbed=tuple(snapshot.absorbed),
            )
            changes.append(change)
        return changes


def authorship_to_text(authorship: Authorship) -> str:
    """The agents and sources, as one text that can stand in the table of terms."""
    return _to_json([authorship.agents, authorship.sources])


def authorship_from_text(time: Moment, text: str) -> Authorship:
    agents, sources = json.loads(text)
    return Authorship(time, tuple(agents), tuple(sources))


def damage_to_text(damage: Damage) -> str:
    return json.dumps(asdict(damage))


def damage_from_text(text: str) -> Damage:
    fields = json.loads(text)
    fields["quads"] = tuple(map(tuple, fields["quads"]))
    return Damage(**fields)
