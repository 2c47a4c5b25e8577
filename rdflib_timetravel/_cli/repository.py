"""A git repository as a command's source."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from rdflib_timetravel._cli.terminal import complain
from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._repository.choice import FileChoice, shown
from rdflib_timetravel._repository.plumbing import SUBMODULE, Repository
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


def note_files(git: Git) -> None:
    """Say which files are read, if there are several and the user has not chosen them."""
    if git.paths:
        return
    repository = Repository(git.repository)
    folder = repository.from_top(".")
    choice = FileChoice.of(repository, git.paths, git.exclude)
    tree = repository.tree(resolve_revision(repository, git.ref, choice))
    names = [name.removeprefix(f"{folder}/") for name in tree if choice.includes(name)]
    if len(names) > 1:
        listing = shown(_listing(names))
        complain("note", f"reading {len(names)} files together: {listing}; choose among them with --path")
    submodules = [name for name, entry in tree.items() if entry.mode == SUBMODULE]
    if submodules:
        complain("note", f"submodules are not read: {shown(_listing(submodules))}")


def note_uncommitted(git: Git) -> None:
    """Say if files that are read have been edited since the last commit, which is as far as a history goes."""
    if git.ref != "HEAD":
        return
    repository = Repository(git.repository)
    choice = FileChoice.of(repository, git.paths, git.exclude)
    names = [file.name for file in uncommitted_files(repository) if choice.includes(file.name)]
    if names:
        complain(
            "note",
            f"changes that are not committed are left out: {shown(_listing(names))}; to see them, add --to WORKTREE",
        )


def _listing(names: Sequence[str]) -> str:
    """A few files by name, or many by their outermost folders."""
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    counts = Counter(PurePosixPath(name).parts[0] for name in names)
    parts = []
    for place, count in counts.most_common(_MOST_NAMED):
        parts.append(place if place in names else f"{place}/ ({count})")
    others = len(names) - sum(count for _, count in counts.most_common(_MOST_NAMED))
    if others:
        parts.append(f"and {others} more")
    return ", ".join(parts)
