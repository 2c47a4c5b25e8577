"""The working tree and the staged files as revisions.

Each is made into a commit on top of HEAD, whose objects go to a temporary folder. So git's own rules for line
ends, filters, links and renames apply, and the rest of the code sees nothing but commits.
"""

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.syntaxes import is_rdf_name
from rdflib_timetravel._repository.choice import FileChoice
from rdflib_timetravel._repository.plumbing import NoSuchRevisionError, Repository

WORKTREE = "WORKTREE"
STAGED = "STAGED"
_MESSAGES = {WORKTREE: "Changes in the working tree", STAGED: "Staged changes"}


class UncommittedFile(NamedTuple):
    """A file that differs from HEAD, or that git neither tracks nor ignores."""

    name: str
    is_tracked: bool
    #: Whether the working tree has it otherwise than it is staged.
    is_edited: bool


def uncommitted_files(repository: Repository) -> list[UncommittedFile]:
    if not repository.has_working_tree:
        return []
    options = ("--porcelain", "-z", "--untracked-files=all", "--no-renames", "--ignore-submodules=all")
    files = []
    for entry in repository.run("--no-optional-locks", "status", *options).split(b"\0")[:-1]:
        # Two letters say how the file differs as it is staged, and how it differs from that in the working tree.
        staged, edited = entry[:1], entry[1:2]
        files.append(UncommittedFile(os.fsdecode(entry[3:]), staged != b"?", edited != b" "))
    return files


def resolve_revision(repository: Repository, revision: str, choice: FileChoice) -> str:
    """The hash for any of git's revisions, or else for WORKTREE or STAGED."""
    try:
        return repository.commit_named(revision)
    except NoSuchRevisionError:
        if revision not in _MESSAGES:
            raise
    if not repository.has_working_tree:
        raise SourceError(f"{repository.name}: has no working tree, so there is no {revision}")
    head = repository.commit_named("HEAD")
    files = []
    for file in uncommitted_files(repository):
        # Other files that are not tracked can be many and large, and git would have to read them.
        is_data = is_rdf_name(file.name) or choice.includes(file.name)
        if file.is_tracked or (revision == WORKTREE and is_data):
            files.append(file)
    return _commit(repository, head, revision, files) if files else head


def _commit(repository: Repository, head: str, revision: str, files: Sequence[UncommittedFile]) -> str:
    variables = {"GIT_OBJECT_DIRECTORY": str(repository.scratch_folder / "objects")}
    with tempfile.TemporaryDirectory(dir=repository.scratch_folder) as folder:
        variables["GIT_INDEX_FILE"] = str(Path(folder, "index"))
        with suppress(FileNotFoundError):
            shutil.copy2(repository.index_file, variables["GIT_INDEX_FILE"])
        if revision == WORKTREE:
            names = b"".join(os.fsencode(file.name) + b"\0" for file in files if file.is_edited)
            command = ("update-index", "--add", "--remove", "--replace", "-z", "--stdin")
            repository.run("-c", "core.safecrlf=false", *command, given=names, variables=variables)
        elif repository.run("ls-files", "--unmerged"):
            raise SourceError(f"{repository.name}: a merge has left conflicts, so there is no {STAGED} yet")
        tree = repository.run("write-tree", "--missing-ok", variables=variables).decode().strip()
    # With a time that depends only on the files, the same edits give the same hash, and are read only once.
    date = f"@{_last_edit(repository, head, files)} +0000"
    for role in ("AUTHOR", "COMMITTER"):
        variables[f"GIT_{role}_NAME"] = "Uncommitted"
        variables[f"GIT_{role}_EMAIL"] = ""
        variables[f"GIT_{role}_DATE"] = date
    command = ("commit-tree", "--no-gpg-sign", "-p", head, "-m", _MESSAGES[revision])
    return repository.run(*command, tree, variables=variables).decode().strip()


def _last_edit(repository: Repository, head: str, files: Sequence[UncommittedFile]) -> int:
    """When the last of these files was saved, in seconds, or the time of HEAD if that is later."""
    (commit,) = repository.commits([head])
    latest = commit.time.timestamp()
    for file in files:
        with suppress(OSError):
            latest = max(latest, (repository.top / file.name).lstat().st_mtime)
    return int(latest)
