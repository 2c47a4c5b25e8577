"""Turning changes that come commit by commit into change logs, which go entity by entity."""

import sqlite3
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby, repeat
from operator import itemgetter
from typing import NamedTuple

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import Change, ChangeLog
from rdflib_timetravel._ocdm.terms import Quad, Term, literal
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._repository.checkouts import CheckoutChange
from rdflib_timetravel._repository.plumbing import COMMIT_SOURCE, CommitObject

# The terms are held in memory, so at this many the changes must be taken out.
_MOST_TERMS = 300_000
_new_ids = partial(array, "q")


class _Commit(NamedTuple):
    moment: Moment
    metadata: Mapping[Term, tuple[Term, ...]]


class _Ids(dict[Term, int]):
    """The index's ids of the staged terms, with the way back. In their order, the index is quickest to write."""

    def __init__(self, in_index: Mapping[Term, int]) -> None:
        super().__init__()
        self._in_index = in_index
        self.terms: dict[int, Term] = {}

    def __missing__(self, term: Term) -> int:
        found = self[term] = self._in_index[term]
        self.terms[found] = term
        return found


class Staging:
    """Holds changes in a temporary database, which SQLite moves to disk when it grows."""

    def __init__(self, ids: Mapping[Term, int]) -> None:
        self._database = sqlite3.connect("")
        self._database.execute(
            "CREATE TABLE changes (entity INTEGER, number INTEGER, removed BLOB, added BLOB)"
        )
        self._ids = _Ids(ids)
        self._commits: list[_Commit] = []
        self.entities: set[int] = set()

    def close(self) -> None:
        self._database.close()

    @property
    def is_full(self) -> bool:
        return len(self._ids) >= _MOST_TERMS

    def clear(self) -> None:
        self._database.execute("DELETE FROM changes")
        self._ids.clear()
        self._ids.terms.clear()
        self._commits.clear()
        self.entities.clear()

    def add(self, commit: CommitObject, moment: Moment, change: CheckoutChange) -> None:
        metadata = snapshot_metadata(commit.hash, commit.author.agent, commit.message)
        number = len(self._commits)
        self._commits.append(_Commit(moment, metadata))
        removed, added = self._by_entity(change.removed), self._by_entity(change.added)
        entities = removed.keys() | added.keys()
        self.entities |= entities
        rows = ((entity, number, removed.get(entity, b""), added.get(entity, b"")) for entity in entities)
        self._database.executemany("INSERT INTO changes VALUES (?, ?, ?, ?)", rows)

    def change_logs(self, earlier: Callable[[Term], ChangeLog]) -> Iterator[ChangeLog]:
        """The log of each entity that changed. `earlier` gives its log before these commits."""
        rows = self._database.execute("SELECT * FROM changes ORDER BY entity, number")
        for entity, its_rows in groupby(rows, itemgetter(0)):
            yield self._extended(earlier(self._ids.terms[entity]), its_rows)

    def _by_entity(self, quads: Iterable[Quad]) -> "dict[int, array[int]]":
        """For each subject, the ids of its quads' other three terms, one quad after another."""
        ids = self._ids
        found: dict[int, array[int]] = defaultdict(_new_ids)
        for subject, predicate, value, graph in quads:
            found[ids[subject]].extend((ids[predicate], ids[value], ids[graph]))
        return found

    def _quads(self, entity: Term, packed: bytes) -> set[Quad]:
        if not packed:
            return set()
        terms = map(self._ids.terms.__getitem__, _new_ids(packed))
        return set(zip(repeat(entity), terms, terms, terms, strict=False))

    def _extended(self, log: ChangeLog, rows: Iterable[tuple[int, int, bytes, bytes]]) -> ChangeLog:
        entity = log.entity
        present = set(log.present)
        changes = list(log.changes)
        for _, commit, packed_removed, packed_added in rows:
            removed, added = self._quads(entity, packed_removed), self._quads(entity, packed_added)
            present -= removed
            present |= added
            moment, metadata = self._commits[commit]
            number = len(changes) + 1
            snapshot = names.snapshot_name(entity, number)
            changes.append(Change(entity, snapshot, number, moment, added, removed, metadata))
        return ChangeLog(entity, present, changes, created=True, deleted=not present)


def snapshot_metadata(commit: str, agent: str, message: str) -> dict[Term, tuple[Term, ...]]:
    """The properties of the snapshots that a commit makes."""
    metadata: dict[Term, tuple[Term, ...]] = {
        names.ATTRIBUTED_TO: (agent,),
        names.PRIMARY_SOURCE: (COMMIT_SOURCE + commit,),
    }
    if message:
        metadata[names.DESCRIPTION] = (literal(message),)
    return metadata


def log_until(log: ChangeLog, moment: Moment) -> ChangeLog:
    """A log without its changes after a moment."""
    step = log.step_at(moment)
    present = log.state_after(step)
    changes = log.changes[: step + 1]
    return ChangeLog(
        log.entity, present, changes, created=bool(changes), deleted=bool(changes) and not present
    )
