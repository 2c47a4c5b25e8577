"""Files as a source for building an index, sorted by entity on disk instead of being held in memory."""

import json
import marshal
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import filterfalse, groupby
from operator import itemgetter
from pathlib import Path

from rdflib_timetravel._files.file_reader import FileReader, stamps_of
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.syntaxes import readers_version
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._index.location import Progress
from rdflib_timetravel._index.sql import insert, rows_for
from rdflib_timetravel._index.term_table import decoded, encoded
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import ESSENTIALS
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._sources.local import LocalSource
from rdflib_timetravel._sources.source import SnapshotProperty

# Quads are grouped by their *owner*. That is the entity that a numbered snapshot is named after, and for any
# other subject it is the subject itself. So an entity's data and provenance are nearly always one group.
_TABLES = """
CREATE TABLE IF NOT EXISTS staged (source TEXT PRIMARY KEY, prefixes TEXT, notes TEXT);
CREATE TABLE IF NOT EXISTS groups_{0} (owner BLOB, quads BLOB);
-- The snapshots that are not named after their entity.
CREATE TABLE IF NOT EXISTS strays_{0} (entity TEXT, snapshot TEXT, PRIMARY KEY (entity, snapshot));
-- The numbered snapshots that some batch of quads described without a prov:specializationOf.
CREATE TABLE IF NOT EXISTS fragments_{0} (snapshot TEXT PRIMARY KEY);
"""
_MOST_LOADED_QUADS = 100_000


class StagedFiles(LocalSource):
    """Answers only what reading whole change logs asks, and only between `stage` and `release`."""

    live = False

    def __init__(self, paths: Sequence[FilePath], contexts: LocalContexts, label: str) -> None:
        super().__init__()
        self.name = ", ".join(map(str, paths))
        stamps_of(paths)  # A path that does not exist is refused now, under the name that the user gave it.
        self.paths = [Path(path).expanduser().absolute() for path in paths]
        #: The warnings that reading the files gave.
        self.notes: list[str] = []
        self._contexts = contexts
        self._label = label
        self._prefixes: dict[str, str] = {}
        self._scratch: sqlite3.Connection
        self._key = ""
        self._has_strays = False
        # These hold the groups that were loaded lately.
        self._by_owner: dict[Term, dict[Term, list[Quad]]] = {}
        self._loaded_quads = 0

    def identity(self) -> str:
        return f"files {[str(path) for path in self.paths]}"

    def version(self) -> str:
        contexts = self._contexts
        copies = [*contexts.values()] if isinstance(contexts, Mapping) else [contexts]
        present = [copy for copy in copies if copy is not None and Path(copy).expanduser().exists()]
        return f"{stamps_of([*self.paths, *present])} {readers_version()}"

    def prefixes(self) -> Mapping[str, str]:
        return self._prefixes

    def stage(self, scratch: sqlite3.Connection, key: str, progress: Progress) -> None:
        """Read the files into the tables that `key` names, unless a build that was cut off has done so."""
        self._scratch, self._key = scratch, key
        scratch.executescript(_TABLES.format(key))
        if not scratch.execute("SELECT 1 FROM staged WHERE source = ?", [key]).fetchone():
            scratch.execute("BEGIN")
            self._read(progress)
            scratch.execute("COMMIT")
        staged = scratch.execute("SELECT prefixes, notes FROM staged WHERE source = ?", [key]).fetchone()
        self._prefixes, self.notes = map(json.loads, staged)
        self._has_strays = bool(scratch.execute(f"SELECT 1 FROM strays_{key} LIMIT 1").fetchone())

    def release(self) -> None:
        self._by_owner.clear()
        self._loaded_quads = 0

    def _read(self, progress: Progress) -> None:
        notes: list[str] = []
        reader = FileReader(self.paths, self._contexts, notes.append, self._label)
        count = 0
        for quads in reader.batches():
            self._store(quads)
            count += len(quads)
            progress("Reading quads", count, None)
        self._scratch.execute(f"CREATE INDEX owners_{self._key} ON groups_{self._key} (owner)")
        record = [self._key, json.dumps(reader.prefixes()), json.dumps(notes)]
        self._scratch.execute("INSERT INTO staged VALUES (?, ?, ?)", record)

    def _store(self, quads: list[Quad]) -> None:
        groups: dict[Term, list[Quad]] = defaultdict(list)
        strays = []
        numbered, linked = set(), set()
        for subject, run in groupby(quads, itemgetter(0)):
            own = list(run)
            named_after = names.entity_in_name(subject)
            groups[named_after or subject] += own
            if named_after:
                numbered.add(subject)
            for _, predicate, entity, _ in own:
                if predicate == names.SPECIALIZATION_OF:
                    linked.add(subject)
                    if entity != named_after:
                        strays.append([encoded(entity), encoded(subject)])
        fragments = [[encoded(snapshot)] for snapshot in numbered - linked]
        rows = [(encoded(owner), marshal.dumps(group)) for owner, group in groups.items()]
        insert(self._scratch, f"groups_{self._key}", "?, ?", rows)
        insert(self._scratch, f"strays_{self._key}", "CAST(? AS TEXT), CAST(? AS TEXT)", strays)
        insert(self._scratch, f"fragments_{self._key}", "CAST(? AS TEXT)", fragments)

    def _group(self, owner: Term) -> dict[Term, list[Quad]]:
        """An owner's quads, by subject."""
        if owner not in self._by_owner:
            if self._loaded_quads > _MOST_LOADED_QUADS:
                self.release()
            self._load([owner])
        return self._by_owner[owner]

    def _load(self, owners: Collection[Term]) -> None:
        self._by_owner.update({owner: {} for owner in owners})
        query = f"SELECT owner, quads FROM groups_{self._key} WHERE owner IN ({{}})"
        for owner, content in rows_for(self._scratch, query, list(map(encoded, owners))):
            group = self._by_owner[decoded(owner)]
            quads = marshal.loads(content)
            self._loaded_quads += len(quads)
            for subject, run in groupby(quads, itemgetter(0)):
                group.setdefault(subject, []).extend(run)

    def _quads_of(self, subject: Term) -> list[Quad]:
        return self._group(names.entity_in_name(subject) or subject).get(subject, [])

    def _descriptions(self, entity: Term) -> Iterable[list[Quad]]:
        """The quads of each subject that may specialize an entity."""
        descriptions = self._group(entity).values()
        if not self._has_strays:
            return descriptions
        query = f"SELECT snapshot FROM strays_{self._key} WHERE entity = CAST(? AS TEXT)"
        strays = self._scratch.execute(query, [encoded(entity)]).fetchall()
        return [*descriptions, *[self._quads_of(snapshot) for (snapshot,) in strays]]

    def _owners(self) -> Iterator[Term]:
        for (owner,) in self._scratch.execute(f"SELECT DISTINCT owner FROM groups_{self._key}"):
            yield decoded(owner)

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> Iterable[Quad]:
        if subject is not None:
            quads = self._quads_of(subject)
            return quads if predicate is None else [quad for quad in quads if quad[1] == predicate]
        if predicate == names.SPECIALIZATION_OF and value is not None:
            return [
                quad
                for quads in self._descriptions(value)
                for quad in quads
                if quad[1:3] == (predicate, value)
            ]
        subjects = (subject for owner in self._owners() for subject in list(self._group(owner)))
        return (quad for subject in subjects for quad in self.match(subject, predicate, value))

    # A build spends most of its time in the next two, so they go straight to the entity's group.

    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        if scope.subjects is None or not scope.has_whole_entities:
            return super().data(scope, limit)
        quads: list[Quad] = []
        self.release()
        self._load(scope.subjects)
        for subject in scope.subjects:
            quads += filterfalse(names.is_provenance, self._group(subject).get(subject, ()))
        return quads

    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> list[SnapshotProperty]:  # noqa: ARG002
        found = []
        for entity in entities:
            for quads in self._descriptions(entity):
                for _, predicate, value, _ in quads:
                    if predicate == names.SPECIALIZATION_OF and value == entity:
                        found += [SnapshotProperty(entity, snapshot, p, o) for snapshot, p, o, _ in quads]
                        break
        return found

    def subjects(self, scope: Scope, page: int) -> Iterable[Term]:  # noqa: ARG002
        return self._owners()

    def updated_entities(self, scope: Scope, page: int) -> Iterator[Term]:  # noqa: ARG002
        yield from self._owners()
        for (entity,) in self._scratch.execute(f"SELECT DISTINCT entity FROM strays_{self._key}"):
            yield entity

    def stubs(self, page: int) -> Iterator[Term]:  # noqa: ARG002
        for (snapshot,) in self._scratch.execute(
            f"SELECT snapshot FROM fragments_{self._key} ORDER BY snapshot"
        ):
            predicates = {predicate for _, predicate, _, _ in self._quads_of(snapshot)}
            if names.SPECIALIZATION_OF not in predicates and not predicates.isdisjoint(ESSENTIALS):
                yield snapshot
