"""What is stored in an index beside the change logs, so that no file is parsed a second time."""

import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from rdflib_timetravel._git.merged import MergedCommit
from rdflib_timetravel._ocdm.blank_labels import Structure
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._repository.checkouts import CheckoutChange
from rdflib_timetravel._repository.choice import shown
from rdflib_timetravel._repository.file_versions import FileVersion
from rdflib_timetravel._repository.plumbing import CommitObject

#: Holds the line's `edition`, which can be read there without the rest of the line.
EDITION_KEY = "edition"


class StoredBranch(NamedTuple):
    """The state at a commit off the line, as a change to one on it."""

    change: CheckoutChange
    #: The problems of its files.
    doubts: list[str]
    prefixes: dict[str, str]
    #: What the parser left out of its files.
    omissions: list[str]
    #: Whether one of its files may hide what another has lost.
    may_hide: bool


def file_key(name: str) -> str:
    return f"file {shown(name)}"


def branch_key(commit: str) -> str:
    return f"branch {commit}"


def merge_key(commit: str) -> str:
    return f"merge {commit}"


def commit_key(commit: str) -> str:
    return f"commit {commit}"


def pack_commit(commit: CommitObject) -> bytes:
    return _pack([commit.author.agent, commit.message])


def unpack_commit(content: bytes) -> tuple[str, str]:
    """A commit's agent and message."""
    agent, message = _unpack(content)
    return agent, message


def prefixes_key(position: int) -> str:
    return f"prefixes {position}"


def pack_prefixes(prefixes: dict[str, str]) -> bytes:
    return _pack(prefixes)


def unpack_prefixes(content: bytes | None) -> dict[str, str]:
    return dict(_unpack(content)) if content else {}


def pack_file(version: FileVersion) -> bytes:
    quads = list(version.quads)
    return _pack([version.blob, version.base, version.prefixes, quads, version.structures, version.omissions])


def unpack_file(content: bytes) -> FileVersion:
    blob, base, prefixes, quads, stored, omissions = _unpack(content)
    structures = _structures(stored)
    return FileVersion(blob, base, prefixes, set(_quads(quads)), structures, omissions)


def pack_branch(branch: StoredBranch) -> bytes:
    removed, added = map(list, branch.change)
    return _pack([removed, added, branch.doubts, branch.prefixes, branch.omissions, branch.may_hide])


def unpack_branch(content: bytes) -> StoredBranch:
    removed, added, doubts, prefixes, omissions, may_hide = _unpack(content)
    return StoredBranch(
        CheckoutChange(set(_quads(removed)), set(_quads(added))), doubts, prefixes, omissions, may_hide
    )


def pack_merged(commits: list[MergedCommit]) -> bytes:
    return _pack(commits)


def unpack_merged(content: bytes) -> list[MergedCommit]:
    commits = []
    for commit, time, agent, message, removed, added, fewer, more in _unpack(content):
        changes = (_quads(removed), _quads(added), _structures(fewer), _structures(more))
        commits.append(MergedCommit(commit, time, agent, message, *changes))
    return commits


def _structures(stored: Iterable[list[Any]]) -> list[Structure]:
    return [Structure(digest, _quads(quads), labels) for digest, quads, labels in stored]


def _pack(value: object) -> bytes:
    return zlib.compress(json.dumps(value, check_circular=False).encode(), 1)


def _unpack(content: bytes) -> Any:
    return json.loads(zlib.decompress(content))


def _quads(lists: Iterable[list[str]]) -> list[Quad]:
    return [(s, p, o, g) for s, p, o, g in lists]
