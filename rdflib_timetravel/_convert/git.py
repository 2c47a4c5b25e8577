"""Versions from the history of files in a git repository."""

import os
import subprocess
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from urllib.parse import quote

from rdflib_timetravel._convert.revision import Revision, Tolerated
from rdflib_timetravel._errors import SourceError, warn
from rdflib_timetravel._files.parsing import is_rdf_name
from rdflib_timetravel._files.unpacking import Document, FilePath

_LOG = ("log", "--first-parent", "-z", "--no-show-signature", "--encoding=UTF-8")
# A repository's other JSON and XML files are rarely RDF; they are read only when they are named.
_AMBIGUOUS = (".json", ".xml")


def from_git(repository: FilePath, *paths: FilePath, ref: str = "HEAD") -> Iterator[Revision]:
    """One version for each commit that changed some RDF files, with its time, author and message.

    The history is that of first parents, dated by the commit time, and it follows a file's renames.
    A commit that does not parse is skipped with a `HistoryWarning` when it is converted.

    Args:
        repository: A folder of the repository.
        *paths: Files or folders, relative to it. By default, every RDF file.
        ref: The branch, tag or commit to end at.
    """
    git = _Git(repository)
    head = git.text("rev-parse", "--verify", "--end-of-options", f"{ref}^{{commit}}").strip()
    if git.text("rev-parse", "--is-shallow-repository").strip() == "true":
        warn(f"{repository} is a shallow clone, so its early history is missing; run git fetch --unshallow")
    named = [os.path.normpath(git.relative(path)).replace(os.sep, "/") for path in paths]
    for path in named:
        if not git.text(*_LOG, "-1", "--format=%H", head, "--", path):
            raise SourceError(f"{path}: git has no history of it in {repository}")
    former = {name for path in named for name in git.former_names(head, path)}
    specs = [*named, *sorted(former - set(named))] or ["."]
    fields = git.text(
        *_LOG, "--reverse", "--no-follow", "--format=%H%x00%cI%x00%an%x00%ae%x00%B", head, "--", *specs
    ).split("\0")
    latest, previous = None, None
    for commit, dated, author, email, message in zip(*[iter(fields)] * 5, strict=False):
        blobs = {name: blob for name, blob in git.files(commit, specs) if name in specs or _is_rdf_path(name)}
        if blobs == (previous or {}):
            continue
        when = datetime.fromisoformat(dated)
        if latest and when < latest:
            warn(f"commit {commit[:12]} is dated {dated}, before its parent; it takes its parent's time")
        latest, previous = max(when, latest or when), blobs
        content: Any = [
            Document(f"{commit[:12]}:{name}", git.run("cat-file", "blob", blob))
            for name, blob in blobs.items()
        ]
        yield Tolerated(
            latest,
            content,
            agent=f"mailto:{quote(email, safe='@+')}"
            if email
            else f"urn:git:author:{quote(author, safe='')}",
            agent_name=author,
            source=f"urn:git:commit:{commit}",
            description=message.strip() or None,
        )


def _is_rdf_path(name: str) -> bool:
    hidden = any(part.startswith(".") and part != ".." for part in name.split("/"))
    return is_rdf_name(name) and not hidden and Document(name, b"").extension not in _AMBIGUOUS


class _Git:
    def __init__(self, repository: FilePath) -> None:
        self._repository = os.path.expanduser(repository)  # noqa: PTH111

    def relative(self, path: FilePath) -> str:
        return os.path.relpath(path, self._repository) if os.path.isabs(path) else os.fspath(path)  # noqa: PTH117

    def run(self, *arguments: str) -> bytes:
        command = ["git", "--literal-pathspecs", "-C", self._repository, *arguments]
        try:
            done = subprocess.run(command, capture_output=True, check=False, stdin=subprocess.DEVNULL)
        except OSError as error:
            raise SourceError(f"cannot run git: {error.strerror}") from None
        if done.returncode:
            said = " ".join(done.stderr.decode(errors="replace").split()).removeprefix("fatal: ")
            said = "there is no such branch, tag or commit" if said.startswith("Needed a single") else said
            raise SourceError(f"{self._repository}: {said}")
        return done.stdout

    def text(self, *arguments: str) -> str:
        return self.run(*arguments).decode(errors="replace")

    def files(self, commit: str, specs: list[str]) -> Iterator[tuple[str, str]]:
        """The (name, blob) of each regular file."""
        for entry in filter(None, self.text("ls-tree", "-r", "-z", commit, "--", *specs).split("\0")):
            details, _, name = entry.partition("\t")
            if details.startswith("100"):
                yield name, details.split()[2]

    def former_names(self, head: str, path: str) -> list[str]:
        """The names that a file had before it was renamed."""
        if path not in dict(self.files(head, [path])):
            return []
        changes = self.text(
            *_LOG, "--follow", "--diff-filter=R", "--name-status", "--format=", head, "--", path
        )
        prefix = self.text("rev-parse", "--show-prefix").strip("\n") or "."
        return [os.path.relpath(name, prefix).replace(os.sep, "/") for name in changes.split("\0")[1::3]]
