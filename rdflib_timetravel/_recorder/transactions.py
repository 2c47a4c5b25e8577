"""Graphs whose changes become commits: that of a `with` block, and one that is committed again and again."""

from collections.abc import Callable
from types import TracebackType
from typing import NamedTuple

import rdflib

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._errors import ConflictError, SourceError, UsageError
from rdflib_timetravel._recorder.draft import Draft
from rdflib_timetravel._recorder.draft_store import DraftGraph, DraftStore, graph_of
from rdflib_timetravel._recorder.records import Note


class Drafting(NamedTuple):
    """What a transaction needs of its recorder."""

    begin: Callable[[], Draft]
    commit: Callable[[Draft, Note], Commit | None]


class Edit:
    """What `Recorder.edit` gives. Entering it gives the graph, and leaving it makes the commit."""

    def __init__(self, drafting: Drafting, note: Note) -> None:
        self._drafting = drafting
        self._note = note
        self._draft: Draft | None = None
        #: Once the block has ended, the commit that it made. It is None if nothing changed.
        self.commit: Commit | None = None

    def __enter__(self) -> rdflib.Graph:
        if self._draft is not None:
            raise UsageError("an edit serves one `with` block: call `edit` again for the next")
        self._draft = self._drafting.begin()
        return graph_of(self._draft)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._draft is not None:
            self._draft.close("this edit has ended: change its graph only inside the `with` block")
            if error is None:
                self.commit = self._drafting.commit(self._draft, self._note)


class RecordingStore(DraftStore):
    """Starts a new draft after each commit and each rollback."""

    def __init__(self, drafting: Drafting, note: Note) -> None:
        super().__init__(drafting.begin())
        self._drafting = drafting
        self.note = note

    def record(self, note: Note) -> Commit | None:
        """The changes are kept after an error if they can be committed later, as they are or mended."""
        try:
            commit = self._drafting.commit(self._draft, note)
        except (ConflictError, SourceError) as error:
            if isinstance(error, ConflictError) or error.written is not False:
                self.rollback()
            raise
        self._skolem_iris.update(self._draft.skolem_iris)
        self.rollback()
        return commit

    def commit(self) -> None:
        self.record(self.note)

    def rollback(self) -> None:
        self._draft = self._draft.successor()

    def close(self, commit_pending_transaction: bool = False) -> None:
        if commit_pending_transaction:
            self.commit()
        else:
            self.rollback()


class RecordingGraph(DraftGraph):
    """What `Recorder.graph` gives."""

    def commit(  # type: ignore[override]
        self, message: str | None = None, source: str | None = None, *, agent: str | None = None
    ) -> Commit | None:
        """Record the changes since the last commit or rollback. The result is None if there are none."""
        if not isinstance(self.store, RecordingStore):  # rdflib makes graphs of this class for `a + b`.
            self.store.commit()
            return None
        return self.store.record(self.store.note.amended(message, source, agent))
