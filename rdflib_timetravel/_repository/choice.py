"""Which files the user means in each commit: paths, globs and exclusions, followed through renames."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache, cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.document import extension_of
from rdflib_timetravel._files.syntaxes import is_rdf_name
from rdflib_timetravel._files.unpacking import FilePath, is_litter
from rdflib_timetravel._repository.plumbing import (
    ABSENT,
    LINK,
    SUBMODULE,
    CommitObject,
    Repository,
    TreeChange,
)

# A repository's other JSON and XML files are rarely RDF, so they are read only when they are named.
_AMBIGUOUS = (".json", ".xml")
_WILDCARD = re.compile(r"[*?\[]")


class NothingChosenError(SourceError):
    """A history has none of the files that were asked for. That of another branch may have them."""


class PathSpec(NamedTuple):
    """A file, a folder or a glob. As in git, a glob also stands for a file of just that name."""

    path: str
    #: The path as a pattern, or "" if it has no wildcard.
    pattern: str = ""

    @classmethod
    def of(cls, path: str, prefix: str = "") -> "PathSpec":
        """`prefix` is the folder that the user is in, whose own name is never a glob."""
        if not f"{path}/".startswith(prefix):
            prefix = ""
        own = path[len(prefix) :]
        if not _WILDCARD.search(own):
            return cls(path)
        return cls(path, glob.escape(prefix) + own)

    def covers(self, name: str) -> bool:
        """Whether a file is this one, or is in this folder, or matches."""
        return name == self.path or is_within(name, self.path) or self._matches(name)

    def holds(self, name: str) -> bool:
        """Whether a file that is not hidden is in this folder, or matches."""
        if is_within(name, self.path):
            return not is_litter(name.removeprefix(f"{self.path}/"))
        return self._matches(name) and (is_litter(self.path) or not is_litter(name))

    def includes(self, name: str) -> bool:
        """Whether a file is to be read: it is named, or its extension is, or it is RDF that this holds."""
        if name == self.path:
            return True
        if not self.holds(name):
            return False
        if self.pattern and PurePosixPath(self.path).suffix == PurePosixPath(name).suffix != "":
            return True
        return is_rdf_name(name) and extension_of(name) not in _AMBIGUOUS

    def _matches(self, name: str) -> bool:
        if not self.pattern:
            return False
        # As in git, * also matches a slash. **/ may stand for no folder at all.
        patterns = {self.pattern, self.pattern.replace("**/", "")}
        return any(fnmatchcase(name, each) or fnmatchcase(name, f"{each}/*") for each in patterns)


class LaterName(NamedTuple):
    """Where a file has gone that the user chose by an earlier name."""

    #: The path that chose it.
    path: str
    name: str


@dataclass(frozen=True)
class FileChoice:
    """The files to read in one commit."""

    paths: frozenset[PathSpec]
    excluded: frozenset[PathSpec] = frozenset()
    #: The names that chosen files have until later commits rename them.
    former: frozenset[str] = frozenset()
    #: The names that earlier commits have given to chosen files.
    later: frozenset[LaterName] = frozenset()

    @classmethod
    def of(
        cls, repository: Repository, paths: Sequence[FilePath], exclude: Sequence[FilePath]
    ) -> "FileChoice":
        """The choice that a user's paths make. They are absolute, or relative to the repository's folder."""

        def specs(given: Iterable[FilePath]) -> frozenset[PathSpec]:
            return frozenset(PathSpec.of(repository.from_top(path), repository.prefix) for path in given)

        return cls(specs(paths or ["."]), specs(exclude))

    @cached_property
    def names(self) -> frozenset[str]:
        """Every path that stands for itself."""
        given = {spec.path for spec in self.paths}
        return self.former.union(given, (later.name for later in self.later))

    def includes(self, name: str) -> bool:
        is_wanted = name in self.names or any(spec.includes(name) for spec in self.paths)
        return is_wanted and not self.excludes(name)

    def excludes(self, name: str) -> bool:
        return any(spec.covers(name) for spec in self.excluded)

    def with_paths(self, paths: Iterable[str]) -> "FileChoice":
        return replace(self, paths=self.paths.union(map(PathSpec, paths)))


class PathStep(NamedTuple):
    """One commit of a line of first parents."""

    commit: CommitObject
    changes: list[TreeChange]
    choice: FileChoice
    #: The former name of each file that this commit renamed.
    renamed: Mapping[str, str]


def plan(
    repository: Repository, commits: Sequence[CommitObject], choice: FileChoice
) -> tuple[list[PathStep], FileChoice]:
    """A step for each commit, and the choice to make before the first of them.

    A named file is followed through its renames in both directions. So are the files of a folder that is renamed
    whole. But a file that moves into a folder which was there before is an addition, and one that moves out of
    a folder which remains is a removal.
    """
    steps = []
    all_changes = repository.changes([(commit.hash, commit.parent) for commit in commits])
    renames_in = cache(lambda commit: repository.renames(commit.parent, commit.hash))
    current = choice
    for commit, changes in zip(commits, all_changes, strict=True):
        added, deleted = _added_and_deleted(changes)
        current = _without_returned(current, added)
        if added and any(map(current.includes, deleted)):
            current = _with_later_names(repository, commit, renames_in(commit), current)
        steps.append(PathStep(commit, changes, current, {}))

    former: frozenset[str] = frozenset()
    for number, step in reversed(list(enumerate(steps))):
        current = replace(step.choice, former=former) if former else step.choice
        added, deleted = _added_and_deleted(step.changes)
        renamed = renames_in(step.commit) if deleted and any(map(current.includes, added)) else {}
        steps[number] = PathStep(step.commit, step.changes, current, renamed)
        former |= _former_names(repository, step.commit, renamed, current)
    return steps, replace(choice, former=former)


def _added_and_deleted(changes: Sequence[TreeChange]) -> tuple[list[str], list[str]]:
    added = [change.name for change in changes if change.before.mode == ABSENT]
    deleted = [change.name for change in changes if change.after.mode == ABSENT]
    return added, deleted


def _without_returned(choice: FileChoice, added: Sequence[str]) -> FileChoice:
    """Stop following a file once its old name is in use again, as when a release is moved to an archive."""
    if not choice.later:
        return choice
    returned = {spec.path for spec in choice.paths if any(map(spec.includes, added))}
    return replace(choice, later=frozenset(later for later in choice.later if later.path not in returned))


def _with_later_names(
    repository: Repository, commit: CommitObject, renamed: Mapping[str, str], choice: FileChoice
) -> FileChoice:
    later = set(choice.later)
    is_emptied = cache(lambda spec: not any(map(spec.includes, repository.tree(commit.hash))))
    for new, old in renamed.items():
        is_still_data = is_rdf_name(new) or extension_of(new) == extension_of(old)
        if not choice.includes(old) or choice.includes(new) or not is_still_data:
            continue
        for known in choice.later:
            if known.name == old:
                later.remove(known)
                later.add(known._replace(name=new))
        for spec in choice.paths:
            if spec.path != "." and spec.includes(old) and is_emptied(spec):
                later.add(LaterName(spec.path, new))
    return replace(choice, later=frozenset(later))


def _former_names(
    repository: Repository, commit: CommitObject, renamed: Mapping[str, str], choice: FileChoice
) -> set[str]:
    former = set()
    was_empty = cache(lambda spec: not any(map(spec.includes, repository.tree(commit.parent))))
    for new, old in renamed.items():
        if not choice.includes(new) or choice.includes(old):
            continue
        if new in choice.former or any(spec.includes(new) and was_empty(spec) for spec in choice.paths):
            former.add(old)
    return former


def with_renamed(
    repository: Repository, choice: FileChoice, earlier: str, later: str, changes: Sequence[TreeChange]
) -> FileChoice:
    """The choice, with both names of each named file that was renamed between two commits."""
    added, deleted = _added_and_deleted(changes)
    if not (added and deleted) or choice.names.isdisjoint(added + deleted):
        return choice
    pairs = [pair for pair in repository.renames(earlier, later).items() if not choice.names.isdisjoint(pair)]
    return choice.with_paths(name for pair in pairs for name in pair)


def check_paths(repository: Repository, steps: Iterable[PathStep], choice: FileChoice) -> None:
    """Raise for a path that no commit holds."""
    modes: dict[str, set[str]] = {}
    for step in steps:
        for change in step.changes:
            modes.setdefault(change.name, set()).add(change.after.mode)
    place = shown(str(repository.folder))
    for spec in sorted(choice.paths):
        if any(map(spec.covers, modes)):
            continue
        path = shown(spec.path)
        holders = {mode for name in modes if is_within(spec.path, name) for mode in modes[name]}
        if SUBMODULE in holders:
            raise SourceError(f"{path}: is in a submodule; give the submodule as the repository")
        if LINK in holders:
            continue
        if spec.pattern:
            raise NothingChosenError(f"{path}: matches no file in the history of {place}")
        if repository.has_history(spec.path, "--all"):
            raise NothingChosenError(
                f"{path}: is only on another branch of {place}; name that with --ref, or ref= in Python"
            )
        raise NothingChosenError(f"{path}: git has no history of it in {place}")


def is_within(name: str, folder: str) -> bool:
    return folder == "." or name.startswith(f"{folder}/")


def shown(name: str) -> str:
    """A file's name for a message, with escapes for bytes that are not UTF-8."""
    return os.fsencode(name).decode(errors="backslashreplace")
