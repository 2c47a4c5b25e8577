"""The commits inside a merge, each with the change that is its own.

The line has a merged branch as one commit. To say who really made a change, the branch's commits are read too.
Only the files that a commit changed are compared, as in `git log`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._git.regrouping import snapshot_metadata
from rdflib_timetravel._ocdm.blank_labels import Structure
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import SECOND, Moment
from rdflib_timetravel._repository.choice import FileChoice, with_renamed
from rdflib_timetravel._repository.file_versions import FileVersion
from rdflib_timetravel._repository.plumbing import (
    ABSENT,
    LINK,
    SUBMODULE,
    CommitObject,
    Repository,
    TreeEntry,
)

#: Takes a commit, a file's name and its blob. Raises SourceError if the file cannot be read.
ParseFile = Callable[[str, str, str], FileVersion]


class MergedCommit(NamedTuple):
    """A commit of a merged branch. It added what none of its parents had, and removed what they all had."""

    hash: str
    time: Moment
    agent: str
    message: str
    removed: list[Quad]
    added: list[Quad]
    #: The same for structures of blank nodes, with one item for each copy.
    removed_structures: list[Structure]
    added_structures: list[Structure]

    @property
    def metadata(self) -> dict[Term, tuple[Term, ...]]:
        return snapshot_metadata(self.hash, self.agent, self.message)


class _Content(NamedTuple):
    """What some files hold together."""

    quads: set[Quad]
    copies: Counter[str]
    structures: dict[str, Structure]

    @classmethod
    def of(cls, versions: Iterable[FileVersion]) -> "_Content":
        content = cls(set(), Counter(), {})
        for version in versions:
            content.quads.update(version.quads)
            content.copies.update(version.copies)
            content.structures.update((structure.digest, structure) for structure in version.structures)
        return content


class MergeReader:
    """Reads the commits inside one merge."""

    def __init__(self, repository: Repository, choice: FileChoice, parse: ParseFile) -> None:
        self._repository = repository
        self._choice = choice
        self._parse = parse
        #: For each blob that cannot be read, what its file last held.
        self._stand_ins: dict[str, FileVersion] = {}

    def read(self, merge: str, progress: Callable[[int, int], None]) -> list[MergedCommit]:
        """The commits that changed some data, each after its parents."""
        commits = self._repository.commits_leading_to([merge], after=f"{merge}^")[:-1]
        pairs = [(commit.hash, parent) for commit in commits for parent in commit.parents or [""]]
        all_changes = dict(zip(pairs, self._repository.changes(pairs), strict=True))
        merged = []
        for done, commit in enumerate(commits):
            progress(done, len(commits))
            files: dict[str, TreeEntry] = {}
            files_of_parents = {}
            for parent in commit.parents or [""]:
                changes = all_changes[commit.hash, parent]
                self._choice = with_renamed(self._repository, self._choice, parent, commit.hash, changes)
                files.update((change.name, change.after) for change in changes)
                files_of_parents[parent] = {change.name: change.before for change in changes}
            if own := self._own_change(commit, files, files_of_parents):
                merged.append(own)
        return merged

    def _own_change(
        self,
        commit: CommitObject,
        files: dict[str, TreeEntry],
        files_of_parents: dict[str, dict[str, TreeEntry]],
    ) -> MergedCommit | None:
        after = []
        before: dict[str, list[FileVersion]] = {parent: [] for parent in files_of_parents}
        for name, entry in files.items():
            # A file that is just as one parent has it holds nothing that this commit did.
            if not (self._choice.includes(name) and all(name in each for each in files_of_parents.values())):
                continue
            earlier = [self._version(parent, name, each[name]) for parent, each in files_of_parents.items()]
            if not all(earlier):
                continue  # It could not be read when the branch began, so its changes stay with the merge.
            versions = list(filter(None, earlier))
            version = self._version(commit.hash, name, entry)
            if version is None:
                # As on the line, it stays as it last was, and its changes go to the commit that mends it.
                version = self._stand_ins[entry.blob] = versions[0]
            after.append(version)
            for parent, parents_version in zip(before, versions, strict=True):
                before[parent].append(parents_version)
        return _compared(commit, [_Content.of(each) for each in before.values()], _Content.of(after))

    def _version(self, commit: str, name: str, entry: TreeEntry) -> FileVersion | None:
        if entry.mode in {ABSENT, LINK, SUBMODULE}:
            return FileVersion("")
        if entry.blob in self._stand_ins:
            return self._stand_ins[entry.blob]
        try:
            return self._parse(commit, name, entry.blob)
        except SourceError:
            return None


def _compared(commit: CommitObject, parents: Sequence[_Content], content: _Content) -> MergedCommit | None:
    first, *others = parents
    removed, added = first.quads - content.quads, content.quads - first.quads
    fewer, more = first.copies - content.copies, content.copies - first.copies
    for parent in others:
        removed &= parent.quads
        added -= parent.quads
        fewer &= parent.copies - content.copies
        more &= content.copies - parent.copies
    if not (removed or added or fewer or more):
        return None
    return MergedCommit(
        hash=commit.hash,
        time=int(commit.time.timestamp()) * SECOND,
        agent=commit.author.agent,
        message=commit.message,
        removed=list(removed),
        added=list(added),
        removed_structures=[first.structures[digest] for digest in fewer.elements()],
        added_structures=[content.structures[digest] for digest in more.elements()],
    )
