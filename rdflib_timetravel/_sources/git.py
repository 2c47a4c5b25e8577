"""Naming a git repository as a source. The package `_git` reads it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.unpacking import FilePath


@dataclass(frozen=True, init=False)
class Git:
    """The history of RDF files in a git repository, to give as `data`.

    Any revision then serves as a moment: a tag, a hash, `HEAD~3`, and also `WORKTREE` and `STAGED`. The history
    is kept in an index in the user's cache folder, which follows the repository. Nothing is written in the repository.

    Args:
        repository: A folder of the repository.
        *paths: Files, folders or globs, relative to it. By default, every RDF file in that folder.
        ref: The branch, tag or commit whose line of first parents is the history.
        exclude: Files, folders or globs to leave out.
    """

    repository: Path
    paths: tuple[str, ...]
    ref: str
    # With a default, a source that an earlier release pickled still opens.
    exclude: tuple[str, ...] = ()

    def __init__(
        self,
        repository: FilePath,
        *paths: FilePath,
        ref: str = "HEAD",
        exclude: FilePath | Iterable[FilePath] = (),
    ) -> None:
        if not all(isinstance(path, str | os.PathLike) for path in (repository, *paths)):
            raise UsageError("give the repository and each path as an argument of its own")
        excluded: list[FilePath] = []
        if isinstance(exclude, str) or not isinstance(exclude, Iterable):
            excluded.append(exclude)
        else:
            excluded.extend(exclude)
        if not all(isinstance(path, str | os.PathLike) for path in excluded):
            raise UsageError(f"exclude must be a path or a list of paths, not {exclude!r}")
        if not isinstance(ref, str) or not ref:
            raise UsageError(f"ref must be the name of a branch, a tag or a commit, not {ref!r}")
        object.__setattr__(self, "repository", Path(repository).expanduser().absolute())
        object.__setattr__(self, "paths", tuple(map(os.fspath, paths)))
        object.__setattr__(self, "ref", ref)
        object.__setattr__(self, "exclude", tuple(map(os.fspath, excluded)))

    def __repr__(self) -> str:
        arguments = [repr(str(self.repository)), *map(repr, self.paths)]
        if self.ref != "HEAD":
            arguments.append(f"ref={self.ref!r}")
        if self.exclude:
            arguments.append(f"exclude={list(self.exclude)!r}")
        return f"Git({', '.join(arguments)})"
