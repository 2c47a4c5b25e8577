"""A git repository as a command's source: finding it, and what the command tells the user about it."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC
from functools import cached_property
from pathlib import Path, PurePosixPath

from rdflib_timetravel._cli.terminal import complain
from rdflib_timetravel._errors import SourceError, UsageError, warn
from rdflib_timetravel._ocdm.times import to_moment
from rdflib_timetravel._repository.choice import FileChoice, shown
from rdflib_timetravel._repository.hidden_removals import HiddenRemoval
from rdflib_timetravel._repository.plumbing import COMMIT_SOURCE, SUBMODULE, Repository
from rdflib_timetravel._repository.uncommitted import resolve_revision, uncommitted_files
from rdflib_timetravel._sources.git import Git

_MOST_NAMED = 6


def named_repository(location: str, paths: Sequence[str], exclude: Sequence[str], ref: str) -> Git:
    """The source that --git names: a repository, or a folder or a file in one."""
    place = Path(location).expanduser()
    if place.is_file() and not paths:
        return Git(place.parent, place.name, ref=ref, exclude=exclude)
    return Git(place, *paths, ref=ref, exclude=exclude)


def surrounding_repository(paths: Sequence[str], exclude: Sequence[str], ref: str) -> Git | None:
    """The whole repository that holds the current folder, or these paths in it."""
    try:
        top = Repository(".").top
    except SourceError as error:
        # Anything else, such as a repository that git does not trust, needs the user's attention.
        if "not a git repository" in str(error) or "cannot run git" in str(error):
            return None
        raise
    chosen = [_from_top(path, top) for path in paths]
    return Git(top, *chosen, ref=ref, exclude=[_from_top(path, top) for path in exclude])


def _from_top(path: str, top: Path) -> str:
    """A path's name in the repository. It may lead there through a link that lies outside."""
    place = Path(path).expanduser().absolute()
    return os.path.relpath(place if place.is_relative_to(top) else os.path.realpath(place), top)


class ChosenRepository:
    """Asks git what a command needs to know beside the history. It reads no RDF."""

    def __init__(self, git: Git) -> None:
        self._git = git
        self._repository = Repository(git.repository)
        self._choice = FileChoice.of(self._repository, git.paths, git.exclude)

    @cached_property
    def _head(self) -> str:
        return self._commit(self._git.ref)

    @cached_property
    def _line(self) -> list[str]:
        return self._repository.line_to(self._head)

    def _commit(self, revision: str) -> str:
        return resolve_revision(self._repository, revision, self._choice)

    def _commit_off_line(self, moment: str) -> str | None:
        """The commit that a moment names, if that is off the line. What is wrong with a moment is told later."""
        try:
            to_moment(moment, UTC)
        except UsageError:
            with suppress(SourceError):
                commit = self._commit(moment)
                return None if commit in self._line else commit
        return None

    def source_through(self, moment: str) -> Git | None:
        """If a moment is a revision off the line of first parents, the source whose line ends there."""
        if self._commit_off_line(moment) is None:
            return None
        return Git(self._git.repository, *self._git.paths, ref=moment, exclude=self._git.exclude)

    def start_on_line(self, moment: str) -> str | None:
        """The moment itself or, for a revision off the line, the last commit on the line that leads to it."""
        commit = self._commit_off_line(moment)
        if commit is None:
            return moment
        ancestors = self._repository.ancestry([commit])
        return next((each for each in reversed(self._line) if each in ancestors), None)

    def merge_base(self, start: str, end: str | None) -> str:
        """The commit at which two revisions parted. By default the second is the end of the line."""
        end = end or self._git.ref
        bases = self._repository.merge_bases(self._commit(start), self._commit(end))
        if not bases:
            hint = "; this is a shallow clone, so run git fetch --unshallow"
            raise UsageError(
                f"{start} and {end} have no commit in common{hint if self._repository.is_shallow else ''}"
            )
        if len(bases) > 1:
            warn(
                f"{start} and {end} have {len(bases)} merge bases; like git, this starts from {bases[0][:12]}"
            )
        return bases[0]

    def known_as(self, sources: Iterable[str]) -> dict[str, str]:
        """For each of these commits whose author .mailmap calls otherwise, how to show that author."""
        hashes = {source.removeprefix(COMMIT_SOURCE) for source in sources}
        people = {}
        for commit in self._repository.commits(sorted(hashes)):
            if commit.known_as != commit.author:
                people[COMMIT_SOURCE + commit.hash] = f"{commit.known_as.agent} ({commit.known_as.name})"
        return people

    def note_files(self) -> None:
        """Say which files are read, if there are several and the user has not chosen them."""
        if self._git.paths:
            return
        folder = self._repository.from_top(".")
        tree = self._repository.tree(self._head)
        names = [name.removeprefix(f"{folder}/") for name in tree if self._choice.includes(name)]
        if len(names) > 1:
            complain(
                "note",
                f"reading {len(names)} files together: {_listing(names)}; choose among them with --path",
            )
        submodules = [name for name, entry in tree.items() if entry.mode == SUBMODULE]
        if submodules:
            complain("note", f"submodules are not read: {_listing(submodules)}")

    def note_uncommitted(self) -> None:
        """Say if files that are read have been edited since the last commit, which is as far as a history goes."""
        if self._git.ref != "HEAD":
            return
        names = [
            file.name for file in uncommitted_files(self._repository) if self._choice.includes(file.name)
        ]
        if names:
            complain(
                "note",
                f"changes that are not committed are left out: {_listing(names)}; to see them, add --to WORKTREE",
            )

    def warn_of(self, hidden: HiddenRemoval) -> None:
        lost = _counted(hidden.triples, "triple", "triples")
        if hidden.entities:
            lost = f"{_counted(len(hidden.entities), 'entity', 'entities')} and {lost}"
        warn(
            f"the removal of {lost} from {_listing(hidden.files)} does not show, because of the copy in "
            f"{_listing(hidden.copies)}; leave copies out with --exclude"
        )


def _counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def _listing(names: Sequence[str]) -> str:
    """A few files by name, or many by their outermost folders."""
    if len(names) <= _MOST_NAMED:
        return shown(", ".join(names))
    counts = Counter(PurePosixPath(name).parts[0] for name in names)
    parts = []
    for place, count in counts.most_common(_MOST_NAMED):
        parts.append(place if place in names else f"{place}/ ({count})")
    others = len(names) - sum(count for _, count in counts.most_common(_MOST_NAMED))
    if others:
        parts.append(f"and {others} more")
    return shown(", ".join(parts))
