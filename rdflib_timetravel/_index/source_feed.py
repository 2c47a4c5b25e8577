"""The feed of a history in OCDM, from endpoints, files or rdflib stores."""

import hashlib
import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from datetime import datetime, timezone, tzinfo
from itertools import chain, islice
from typing import Any

from rdflib_timetravel._index import annotations, database, listing
from rdflib_timetravel._index.feed import Feed
from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._index.sql import insert
from rdflib_timetravel._index.staged_files import StagedFiles
from rdflib_timetravel._index.term_table import encoded
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank
from rdflib_timetravel._ocdm.times import BEGINNING, Moment
from rdflib_timetravel._sources.source import Summary
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, now
from rdflib_timetravel._timelines.options import Settings

_ENTITIES_PER_CHECKPOINT = 20_000
_ENTITIES_PER_REPORT = 500
_SCRATCH_CACHE_KILOBYTES = 20_000
_UNSETTLED = "unsettled"
_MOST_UNSETTLED = 499
_NEXT_ENTITIES = "SELECT name FROM entities WHERE name > CAST(? AS TEXT) ORDER BY name LIMIT ?"


class SourceFeed(Feed):
    """Indexes the change logs that a live read would give, by reading them the same way.

    Its state has these keys:
        version: A digest of the sources' versions. If files have changed, the index is built anew.
        after: During a first build, the last entity that was stored, in the order of their names.
        is_empty: Whether the store was empty when the index was built.
        summary: What a live source last said of its snapshots.
        has_unsettled: Whether some entities are to be read again at the next catch-up.
        stubs: The stubs in provenance that is not live.
    """

    def __init__(self, reader: ChangeLogReader, files: Sequence[StagedFiles], settings: Settings) -> None:
        self.name = reader.data.name
        self.live = reader.live
        options = [settings.untracked, _zone_identity(settings.timezone), repr(settings.jsonld_context)]
        self.identity = json.dumps([reader.data.identity(), reader.provenance.identity(), *options])
        self._reader = reader
        self._files = files
        self._page = settings.page
        self._keeps_untracked = settings.untracked == "keep"

    def is_current(self, state: Mapping[str, Any]) -> bool:
        return state.get("version") == self._version()

    def can_catch_up(self, state: Mapping[str, Any]) -> bool:
        # An empty store does not show how it spells literals, so its index is not one to go on from.
        return self.is_current(state) and not state.get("is_empty")

    def is_unchanged(self, state: Mapping[str, Any]) -> bool:
        if "summary" not in state or state.get("has_unsettled") or not listing.summary_vouches(state):
            return False
        return self._reader.provenance.still_has(Summary(*state["summary"]))

    def source_reader(self) -> ChangeLogReader:
        return self._reader

    def refresh(self) -> None:
        self._reader.refresh()

    def close(self) -> None:
        self._reader.close()

    def stubs(self, state: Mapping[str, Any]) -> Iterable[Damage]:
        if "stubs" in state:
            return [Damage("stub", *fields) for fields in state["stubs"]]
        return self._reader.chains.stubs(self._page)

    def annotations(self, subjects: Collection[Term], stored: bytes | None) -> list[Quad]:
        return annotations.read(subjects, stored, self._reader.provenance)

    def catch_up(self, writer: IndexWriter, *, thorough: bool) -> None:
        if not writer.status.complete:
            is_resumed = bool(writer.state)
            self._build(writer)
            if not is_resumed:
                return
        if self.live:
            self._follow(writer, thorough=thorough or not writer.status.complete)

    def _version(self) -> str:
        versions = [self._reader.data.version()]
        if self._reader.provenance is not self._reader.data:
            versions.append(self._reader.provenance.version())
        return hashlib.sha256(encoded("\n".join(versions))).hexdigest()

    def _logs(self, entities: Iterable[Term], writer: IndexWriter) -> Iterator[ChangeLog]:
        """The entities' logs, as they are to be stored."""
        logs = self._noting_unsettled(self._reader.whole_logs(entities), writer)
        provenance = self._reader.provenance
        if not provenance.live or self._files:  # The snapshots in files are in no list.
            return logs
        return listing.as_listed(logs, writer, provenance, keep_untracked=self._keeps_untracked)

    # The first build.

    def _build(self, writer: IndexWriter) -> None:
        """Store every entity's log, in checkpoints from which a build that is cut off resumes."""
        state = writer.state
        if not state:
            # The version is taken before the files are read, so that a change meanwhile is found next time.
            state["version"] = self._version()
            writer.checkpoint()
        with self._staged(writer) as scratch:
            self._reader.chains.verify()
            if "after" not in state:
                if self._reader.provenance.live:
                    listing.list_all(writer, self._reader.provenance, self._page)
                state["after"] = ""
                writer.checkpoint()
            total = self._list_entities(scratch, writer)
            state["is_empty"] = total == 0
            query = "SELECT count(*) FROM entities WHERE name <= CAST(? AS TEXT)"
            (done,) = scratch.execute(query, [encoded(state["after"])]).fetchone()
            while batch := _next_entities(scratch, state["after"]):
                if not state["after"]:
                    self._learn_spelling(writer, batch)
                logs = self._logs(_reporting(batch, writer, done, total), writer)
                writer.add(logs)
                state["after"] = batch[-1]
                writer.checkpoint()
                done += len(batch)
                writer.progress("Indexing entities", done, total)

            writer.prefixes.update({**self._reader.provenance.prefixes(), **self._reader.data.prefixes()})
            writer.put(annotations.KEY, annotations.to_store(writer.connection, self._reader.provenance))
            writer.notes[:] = [note for files in self._files for note in files.notes]
            if self._files or not self.live:
                stubs = self._reader.chains.stubs(self._page)
                state["stubs"] = [[stub.entity, stub.snapshot, stub.cause] for stub in stubs]

    @contextmanager
    def _staged(self, writer: IndexWriter) -> Iterator[sqlite3.Connection]:
        """The scratch database, with any files read into it."""
        path = writer.location.beside(database.SCRATCH)
        writer.location.touch(path)
        with closing(database.connect(path)) as scratch:
            scratch.execute("PRAGMA synchronous = OFF")
            scratch.execute(f"PRAGMA cache_size = -{_SCRATCH_CACHE_KILOBYTES}")
            try:
                for number, files in enumerate(self._files):
                    files.stage(scratch, str(number), writer.progress)
                yield scratch
            finally:
                for files in self._files:
                    files.release()

    def _list_entities(self, scratch: sqlite3.Connection, writer: IndexWriter) -> int:
        """Put the name of every subject there has ever been in the scratch database, and count them."""
        if not scratch.execute("SELECT 1 FROM sqlite_master WHERE name = 'entities'").fetchone():
            writer.progress("Listing entities", 0, None)
            scratch.execute("BEGIN")
            scratch.execute("CREATE TABLE entities (name TEXT PRIMARY KEY) WITHOUT ROWID")
            # As in any read, the data goes first.
            for names_in in (self._reader.data.subjects, self._reader.provenance.updated_entities):
                rows = ([encoded(name)] for name in names_in(Scope(), self._page))
                while page := list(islice(rows, self._page)):
                    insert(scratch, "entities", "CAST(? AS TEXT)", page)
            scratch.execute("COMMIT")
        (total,) = scratch.execute("SELECT count(*) FROM entities").fetchone()
        return int(total)

    def _learn_spelling(self, writer: IndexWriter, entities: list[Term]) -> None:
        # An endpoint's habits are known once some of its data has been read.
        self._reader.data.data(Scope(frozenset(entities[:1])))
        writer.use_spelling(self._reader.data.storage().spelling)

    # Catching up with a live source.

    def _follow(self, writer: IndexWriter, *, thorough: bool) -> None:
        entities = set(_unsettled(writer))
        provenance = self._reader.provenance
        if provenance.live:
            entities.update(listing.changed_entities(writer, provenance, self._page, thorough=thorough))
        if not entities:
            return
        with self._staged(writer) if self._files else nullcontext():
            # What the index stores lasts, so nothing that a source remembers may go into it.
            self._reader.refresh()
            self._reader.chains.verify()
            _keep_unsettled(writer, {})
            done: set[Term] = set()
            while entities:
                writer.progress("Catching up with entities", len(done), len(done) + len(entities))
                done |= entities
                entities = self._replace(writer, sorted(entities)) - done

    def _replace(self, writer: IndexWriter, entities: Collection[Term]) -> set[Term]:
        """Read some entities again. Returns the blank nodes that hang from them, before or after.

        A blank node has no snapshots, so a change to one shows only in the entity that it belongs to.
        """
        blank_nodes: set[Term] = set()

        def noting_blank_nodes(logs: Iterable[ChangeLog]) -> Iterator[ChangeLog]:
            for log in logs:
                (old,) = writer.change_logs([log.entity])
                blank_nodes.update(
                    value for _, _, value, _ in chain(old.present, log.present) if is_blank(value)
                )
                yield log

        writer.replace(noting_blank_nodes(self._logs(entities, writer)))
        return blank_nodes

    def _noting_unsettled(self, logs: Iterable[ChangeLog], writer: IndexWriter) -> Iterator[ChangeLog]:
        """Pass logs on, and remember the newest of those to read again at the next catch-up.

        A damaged entity may only be half written, and one that has just changed may have changed since its
        snapshots were listed. Neither need show in any later list.
        """
        if not self.live:
            yield from logs
            return
        unsettled = _unsettled(writer)
        recently = now() - SETTLING_TIME
        for log in logs:
            last_change = log.changes[-1].time if log.changes else BEGINNING
            if log.damage or last_change > recently:
                unsettled[log.entity] = last_change
            yield log
        newest = sorted(unsettled, key=unsettled.__getitem__)[-_MOST_UNSETTLED:]
        _keep_unsettled(writer, {entity: unsettled[entity] for entity in newest})


def _reporting(entities: list[Term], writer: IndexWriter, done: int, total: int) -> Iterator[Term]:
    """Pass a checkpoint's entities on, and report the progress within it."""
    for start in range(0, len(entities), _ENTITIES_PER_REPORT):
        if start:
            writer.progress("Indexing entities", done + start, total)
        yield from entities[start : start + _ENTITIES_PER_REPORT]


def _keep_unsettled(writer: IndexWriter, unsettled: Mapping[Term, Moment]) -> None:
    writer.put(_UNSETTLED, json.dumps(unsettled).encode())
    writer.state["has_unsettled"] = bool(unsettled)


def _unsettled(writer: IndexWriter) -> dict[Term, Moment]:
    """The entities to read again, each with the time of its last change."""
    unsettled: dict[Term, Moment] = json.loads(writer.get(_UNSETTLED) or b"{}")
    return unsettled


def _next_entities(scratch: sqlite3.Connection, after: Term) -> list[Term]:
    return [name for (name,) in scratch.execute(_NEXT_ENTITIES, [encoded(after), _ENTITIES_PER_CHECKPOINT])]


def _zone_identity(zone: tzinfo) -> str:
    """A zone's name and offsets. Any kind of tzinfo has these, where its `repr` may hold an address."""
    if isinstance(zone, timezone):
        return str(zone.utcoffset(None))
    if key := getattr(zone, "key", None):
        return str(key)
    samples = [datetime(year, month, 1, tzinfo=zone) for year in range(1970, 2040, 5) for month in (1, 7)]
    return f"{samples[0].tzname()} {[sample.utcoffset() for sample in samples]}"
