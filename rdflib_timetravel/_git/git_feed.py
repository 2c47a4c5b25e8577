"""A repository as the feed of an index."""

import json
import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.file_reader import stamps_of
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.syntaxes import readers_version
from rdflib_timetravel._git import attachments
from rdflib_timetravel._git.line import START, Line
from rdflib_timetravel._git.update import ChosenFiles, LineUpdate
from rdflib_timetravel._index.feed import Feed
from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._repository.blobs import BlobReader, UnavailableError
from rdflib_timetravel._repository.choice import FileChoice, NothingChosenError, shown
from rdflib_timetravel._repository.plumbing import COMMIT_SOURCE, Repository, shallow_warning
from rdflib_timetravel._repository.uncommitted import resolve_revision
from rdflib_timetravel._sources.git import Git

#: Raise this whenever what this package keeps in an index changes. Older indexes are then not used.
_FORMAT = 4
_MOST_BRANCHES = 100
_MOST_DOUBTS = 3


class GitFeed(Feed):
    """Reads the commits that an index lacks, and takes back those that the ref no longer leads to."""

    def __init__(self, git: Git, contexts: LocalContexts) -> None:
        self.repository = Repository(git.repository)
        self.name = shown(" ".join([str(git.repository), *git.paths]))
        #: A commit off the line whose state the next catch-up is to store.
        self.wanted: str | None = None
        #: A merge on the line whose commits it is to store.
        self.wanted_merge: str | None = None
        self._ref = git.ref
        self._last_line = Line()
        self.choice = FileChoice.of(self.repository, git.paths, git.exclude)
        self.files = ChosenFiles(self.repository, self.choice, contexts)
        files = [str(self.repository.top), sorted(self.choice.paths), sorted(self.choice.excluded)]
        self.identity = json.dumps(["git", _FORMAT, files, git.ref, _stamps(contexts), readers_version()])

    def commit_named(self, revision: str) -> str:
        """The hash of the commit that a revision names. WORKTREE and STAGED give temporary commits."""
        return resolve_revision(self.repository, revision, self.choice)

    def line_in(self, state: Mapping[str, Any]) -> Line:
        """The line that a state records. It is slow to make, so it is shared, and must not be changed."""
        line = self._last_line
        if state.get("edition") != line.edition:
            line = self._last_line = Line.from_json(state)
        return line

    def is_current(self, state: Mapping[str, Any]) -> bool:
        line = self.line_in(state)
        head = self._head()
        if line.commits[-1:] != [head] or self._lacks_wanted(line) or self._lacks_wanted_merge(line):
            return False
        if self._last_sound(line) < line.end:
            return False
        if line.is_shallow or self.repository.is_shallow:
            # Fetching can make the line longer at its start.
            is_as_deep = len(self.repository.line_to(head)) == len(line.commits)
            return is_as_deep and line.is_shallow == self.repository.is_shallow
        return True

    def can_catch_up(self, state: Mapping[str, Any]) -> bool:  # noqa: ARG002
        return True

    def catch_up(self, writer: IndexWriter, *, thorough: bool) -> None:  # noqa: ARG002
        commits = self.repository.line_to(self._head())
        replacements = self.repository.replacements()
        with BlobReader(self.repository) as blobs:
            update = LineUpdate(self.repository, blobs, self.files, writer)
            update.follow(commits, self._last_sound(update.line), replacements)
            line = update.line
            self._require_data(line)
            if self.wanted and self._lacks_wanted(line):
                if len(line.branches) >= _MOST_BRANCHES:
                    update.forget_branch(next(iter(line.branches)))
                update.store_branch(self.wanted)
            if self.wanted_merge and self._lacks_wanted_merge(line):
                update.store_merge(self.wanted_merge)
        line.is_shallow = self.repository.is_shallow
        line.edition = secrets.token_hex(8)
        writer.put(attachments.EDITION_KEY, line.edition.encode())
        writer.state.update(line.to_json())
        writer.notes[:] = self._notes(line)

    def stubs(self, state: Mapping[str, Any]) -> Iterator[Damage]:
        line = Line.from_json(state)
        for trouble in line.troubles:
            if trouble.problem.leaves_doubt:
                file = (self.repository.top / trouble.name).as_uri()
                commit = COMMIT_SOURCE + line.commits[trouble.since]
                yield Damage("unreadable-update", file, commit, trouble.problem.message)

    def _head(self) -> str:
        return self.commit_named(self._ref)

    def _lacks_wanted(self, line: Line) -> bool:
        wanted = self.wanted
        return wanted is not None and wanted not in line.branches and wanted not in line.commits

    def _lacks_wanted_merge(self, line: Line) -> bool:
        wanted = self.wanted_merge
        return wanted is not None and wanted not in line.merges and wanted in line.commits

    def _last_sound(self, line: Line) -> int:
        """The last position up to which the commits would still be read as they were."""
        if line.replacements != self.repository.replacements():
            return START
        lacking = [trouble for trouble in line.troubles if trouble.problem.kind == "unavailable"]
        if not lacking:
            return line.end
        if self.repository.is_partial:
            # One file is enough to learn whether the remote answers again.
            present = self.repository.present_among(trouble.problem.blob for trouble in lacking)
            lacking[1:] = [trouble for trouble in lacking[1:] if trouble.problem.blob in present]
        with BlobReader(self.repository) as blobs:
            for trouble in lacking:
                try:
                    blobs.read(trouble.problem.blob, trouble.name)
                except UnavailableError:
                    continue
                return trouble.since - 1
        return line.end

    def _require_data(self, line: Line) -> None:
        """An empty history would pass for a repository in which nothing ever changed."""
        if any(version.changes_data for version in line.versions):
            return
        if line.troubles:
            raise SourceError(
                f"{self.name}: no commit has RDF that can be read: {line.troubles[-1].problem.message}"
            )
        raise NothingChosenError(
            f"{self.name}: no commit has RDF in it; "
            ".json and .xml files are read only if named, and submodules not at all"
        )

    def _notes(self, line: Line) -> list[str]:
        notes = []
        if line.is_shallow:
            notes.append(shallow_warning(shown(str(self.repository.folder))))
        if doubts := line.doubts_at(line.end):
            notes.append(summary_of(doubts))
        return notes


def summary_of(doubts: Sequence[str]) -> str:
    """One warning for the problems of any number of files."""
    summary = "; ".join(doubts[:_MOST_DOUBTS])
    if len(doubts) > _MOST_DOUBTS:
        summary += f"; and {len(doubts) - _MOST_DOUBTS} more, which check lists"
    return summary


def _stamps(contexts: LocalContexts) -> object:
    """Something that changes when the copies of JSON-LD contexts do."""
    if isinstance(contexts, Mapping):
        return sorted((url, stamps_of([path])) for url, path in contexts.items())
    return stamps_of([contexts]) if contexts else None
