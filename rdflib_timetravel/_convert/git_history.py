"""Versions from the history of files in a git repository."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NoReturn

from rdflib_timetravel._convert.revision import Checkout, Revision
from rdflib_timetravel._errors import SourceError, warn
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._repository.blobs import BlobReader
from rdflib_timetravel._repository.choice import FileChoice, PathStep, check_paths, plan
from rdflib_timetravel._repository.plumbing import (
    COMMIT_SOURCE,
    AmbiguousNameError,
    Repository,
    shallow_warning,
)
from rdflib_timetravel._repository.selection import CommittedFile, Selection
from rdflib_timetravel._repository.uncommitted import resolve_revision
from rdflib_timetravel._sources.git import Git


def from_git(
    repository: FilePath, *paths: FilePath, ref: str = "HEAD", exclude: FilePath | Iterable[FilePath] = ()
) -> Iterator[Revision]:
    """One version for each commit that changed some RDF files, with its time, author and message.

    The history is that of first parents, dated by the commit time, and it follows renames and links.
    Where a file does not parse, `convert` gives a `HistoryWarning` and keeps it as it last was.

    Args:
        repository: A folder of the repository.
        *paths: Files, folders or globs, relative to it. By default, every RDF file.
        ref: The branch, tag or commit to end at.
        exclude: Files, folders or globs to leave out.
    """
    source = Git(repository, *paths, ref=ref, exclude=exclude)
    opened = Repository(repository)
    choice = FileChoice.of(opened, source.paths, source.exclude)
    try:
        head = resolve_revision(opened, ref, choice)
    except AmbiguousNameError as error:
        warn(f"{error}; the tag is read")
        head = error.preferred
    if opened.is_shallow:
        warn(shallow_warning(repository))
    steps, _ = plan(opened, opened.first_parents(head), choice)
    check_paths(opened, steps, choice)
    return _revisions(opened, steps)


def is_repository(folder: FilePath) -> bool:
    """Whether a folder is a git repository, or is within one that has a history of it."""
    try:
        repository = Repository(folder)
        return repository.has_history(repository.from_top("."), "--first-parent", "HEAD")
    except SourceError:
        return False


def _revisions(repository: Repository, steps: list[PathStep]) -> Iterator[Revision]:
    latest = None
    previous: dict[str, CommittedFile] = {}
    with BlobReader(repository) as blobs:
        selection = Selection(blobs, {})
        for commit, changes, choice, renamed in steps:
            selection.apply(changes)
            files = selection.files(commit.hash, choice)
            for name, file in files.items():
                is_unchanged = name in previous and previous[name].blob == file.blob
                files[name] = previous[name] if is_unchanged else _in_memory(file)
            if files == previous:
                continue
            previous = files
            if latest is None or latest <= commit.time:
                latest = commit.time
            else:
                warn(
                    f"commit {commit.hash[:12]} is dated {commit.time.isoformat()}, before its parent; "
                    "it takes its parent's time"
                )
            yield Checkout(
                latest,
                files=files,
                renamed=renamed,
                top=repository.top,
                agent=commit.author.agent,
                agent_name=commit.author.name,
                source=COMMIT_SOURCE + commit.hash,
                description=commit.message or None,
            )


def _in_memory(file: CommittedFile) -> CommittedFile:
    """A file that can still be read when git has stopped, since the user may keep the revisions in a list."""
    try:
        return file._replace(read=partial(bytes, file.read()))
    except SourceError as error:
        return file._replace(read=partial(_raise, error))


def _raise(error: SourceError) -> NoReturn:
    raise error
