"""Reading a git repository through git's plumbing commands.

A setting that only changes what a command prints, or how hard it looks, is overruled here. One that changes
the history itself, as a replace ref does, is followed. docs/git.md lists both kinds.
"""

import hashlib
import os
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.unpacking import FilePath

LINK = "120000"
SUBMODULE = "160000"
ABSENT = "000000"
#: What the primary source of a commit's snapshots starts with. The commit's hash follows.
COMMIT_SOURCE = "urn:git:commit:"
#: What the IRI of an author with an address starts with, and that of one with only a name.
_BY_ADDRESS, _BY_NAME = AGENT_PREFIXES = ("mailto:", "urn:git:author:")

_DROPPED_VARIABLES = {
    # git sets these for its hooks, and they would make it read another repository than the one named.
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_SHALLOW_FILE",
    "GIT_PREFIX",
    # These change what a path means.
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
    # These take the standard streams away from us, on Windows, or hide the settings from `git config`.
    "GIT_REDIRECT_STDIN",
    "GIT_REDIRECT_STDOUT",
    "GIT_REDIRECT_STDERR",
    "GIT_CONFIG",
}
_FIXED_SETTINGS = (
    "core.warnAmbiguousRefs=true",
    f"diff.orderFile={os.devnull}",
    # With these, git starts no hook or daemon for us, and a temporary index leaves nothing in the repository.
    "core.fsmonitor=",
    f"core.hooksPath={os.devnull}",
    "core.splitIndex=false",
)
_NO_FETCHING = {"GIT_NO_LAZY_FETCH": "1", "GIT_ALLOW_PROTOCOL": "none"}
_LAST_SECOND = int(datetime(9999, 1, 1, tzinfo=UTC).timestamp())


class TreeEntry(NamedTuple):
    mode: str
    blob: str


class TreeChange(NamedTuple):
    """What a commit did to one file. A file that is not there has the mode ABSENT."""

    name: str
    before: TreeEntry
    after: TreeEntry


class Author(NamedTuple):
    name: str
    email: str

    @property
    def agent(self) -> str:
        """The IRI that stands for this person in provenance."""
        if self.email:
            return _BY_ADDRESS + quote(self.email, safe="@+")
        return _BY_NAME + quote(self.name, safe="")


class CommitObject(NamedTuple):
    """What git records of a commit, apart from its files."""

    hash: str
    parents: tuple[str, ...]
    time: datetime
    author: Author
    #: The author as .mailmap has them.
    known_as: Author
    message: str

    @property
    def parent(self) -> str:
        """The first parent's hash, or "" if there is none."""
        return self.parents[0] if self.parents else ""


class NoSuchRevisionError(SourceError):
    """git knows no commit by a name."""


class AmbiguousRevisionError(SourceError):
    """git knows several commits by a name."""


class AmbiguousNameError(AmbiguousRevisionError):
    """A name is both a tag's and a branch's. `preferred` is the commit that git would choose."""

    def __init__(self, repository: FilePath, revision: str, preferred: str) -> None:
        super().__init__(
            f"{repository}: {revision!r} is ambiguous: a tag and a branch have that name; "
            "put refs/tags/ or refs/heads/ before it"
        )
        self.preferred = preferred


class Repository:
    """The repository that holds a folder. The names of its files are relative to its top."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = self.top = Path(folder).expanduser().absolute()
        #: The folder as the user gave it, for messages.
        self.name = folder
        #: Whether git may ask a partial clone's remote for content. That ends when the remote first fails.
        self.may_fetch = True
        self._variables: dict[str, str] = {}
        try:
            self._locate()
        except SourceError as error:
            self._variables = _explicit_location(self.folder)
            if self._variables:
                self._locate()
            elif "safe.bareRepository" in str(error):
                raise SourceError(f"{error}; if you trust it, set GIT_DIR to its folder") from None
            else:
                raise
        self._follow_hook()

    def _locate(self) -> None:
        questions = ["--absolute-git-dir", "--git-common-dir", "--is-inside-work-tree", "--show-prefix"]
        answer = self.run("rev-parse", *questions, "--git-path", "info/grafts")
        own, shared, is_inside, self.prefix, grafts = os.fsdecode(answer).split("\n")[:5]
        self._own_folder = Path(own).resolve()
        #: The folder that all of the repository's working trees share.
        self.shared_folder = self.folder / shared
        self.has_working_tree = is_inside == "true"
        self.index_file = self._own_folder / "index"
        self.object_folder = self.shared_folder / "objects"
        self._grafts_file = self.folder / grafts
        self.top = self.folder.resolve()
        for _ in Path(self.prefix).parts:
            self.top = self.top.parent

    def _follow_hook(self) -> None:
        """See what git shows to a hook of this very repository: the commit being made, or the objects being pushed."""
        index = _path_in("GIT_INDEX_FILE")
        if index and index.parent == self._own_folder:
            self.index_file = index
            self._variables["GIT_INDEX_FILE"] = str(index)
        objects = _path_in("GIT_OBJECT_DIRECTORY")
        if objects and _path_in("GIT_DIR") in {None, self._own_folder}:
            self.object_folder = objects
            self._variables["GIT_OBJECT_DIRECTORY"] = str(objects)

    def run(self, *arguments: str, given: bytes = b"", variables: Mapping[str, str] | None = None) -> bytes:
        """The output of a git command, which must succeed."""
        with self.process(*arguments, variables=variables) as process:
            output, said = process.communicate(given)
        if process.returncode:
            cause = " ".join(said.decode(errors="replace").split()).removeprefix("fatal: ")
            raise SourceError(f"{self.name}: {cause}")
        return output

    def process(
        self, *arguments: str, errors: int = subprocess.PIPE, variables: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        command = ["git", "-C", str(self.top)]
        for setting in _FIXED_SETTINGS:
            command += ["-c", setting]
        if "GIT_NO_REPLACE_OBJECTS" in os.environ:
            # Older releases of git let this setting overrule the variable.
            command += ["-c", "core.useReplaceRefs=false"]
        command += arguments
        environment = {name: value for name, value in os.environ.items() if name not in _DROPPED_VARIABLES}
        environment.update(self._variables, LC_ALL="C")
        environment.update(variables or {})
        if not self.may_fetch:
            environment.update(_NO_FETCHING)
        try:
            return subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, env=environment
            )
        except OSError as error:
            raise SourceError(f"cannot run git: {error.strerror}") from None
        except ValueError as error:
            raise SourceError(f"cannot run git: {error}") from None

    def _lines_or_none(self, *arguments: str) -> list[str]:
        """The lines from a command that fails when it finds nothing."""
        with self.process(*arguments) as process:
            output, _ = process.communicate()
        return os.fsdecode(output).split("\n")[:-1]

    @cached_property
    def scratch_folder(self) -> Path:
        """A temporary folder that lasts as long as this object. git also finds the objects under `objects` in it."""
        folder = temporary_folder(self)
        objects = folder / "objects"
        (objects / "info").mkdir(parents=True)
        (objects / "info" / "alternates").write_bytes(os.fsencode(self.object_folder) + b"\n")
        others = os.environ.get("GIT_ALTERNATE_OBJECT_DIRECTORIES")
        self._variables["GIT_ALTERNATE_OBJECT_DIRECTORIES"] = os.pathsep.join(
            filter(None, [others, str(objects)])
        )
        return folder

    def setting(self, name: str) -> str | None:
        values = self._lines_or_none("config", "--get", name)
        return values[0] if values else None

    @property
    def is_shallow(self) -> bool:
        return (self.shared_folder / "shallow").exists()

    @cached_property
    def is_partial(self) -> bool:
        """Whether it was cloned without some content, which git asks a remote for when it is needed."""
        return bool(
            self._lines_or_none(
                "config", "--get-regexp", r"^(extensions\.partialclone|remote\..*\.promisor)$"
            )
        )

    def replacements(self) -> str:
        """A digest of the replace refs and grafts in force, or "". They give the same hashes another history."""
        found = self.run("replace", "--list", "--format=medium")
        if found and self._lines_or_none("config", "--type=bool", "core.useReplaceRefs") == ["false"]:
            found = b""
        with suppress(OSError):
            found += self._grafts_file.read_bytes()
        return hashlib.sha256(found).hexdigest() if found else ""

    def from_top(self, path: FilePath) -> str:
        """The name in the repository of a path that is absolute, or relative to the folder."""
        if Path(path).is_absolute():
            path = os.path.relpath(path, self.folder)
        return os.path.normpath(Path(self.prefix, path)).replace(os.sep, "/")

    def commit_named(self, revision: str) -> str:
        """The hash of the commit that a branch, a tag or another revision names."""
        unknown = NoSuchRevisionError(f"{self.name}: there is no such branch, tag or commit as {revision!r}")
        if "\0" in revision:
            raise unknown
        # A search such as ":/message" would take a suffix for a part of its text, and it gives a commit anyway.
        name = revision if revision.startswith(":/") else f"{revision}^{{commit}}"
        with self.process("rev-parse", "--verify", "--end-of-options", name) as process:
            output, said = process.communicate()
        if b"short object ID" in said or b"short SHA1" in said:
            raise AmbiguousRevisionError(
                f"{self.name}: {revision!r} is ambiguous: several hashes start with it"
            )
        if process.returncode and revision == "HEAD":
            raise NoSuchRevisionError(f"{self.name}: the current branch has no commits yet")
        # For a revision such as ^main, git prints a hash with a sign before it.
        if process.returncode or not output.strip().isalnum():
            raise unknown
        if b"is ambiguous" in said:
            raise AmbiguousNameError(self.name, revision, output.decode().strip())
        return output.decode().strip()

    def line_to(self, head: str) -> list[str]:
        """The hashes of a commit and of its first parents, oldest first."""
        return self.run("rev-list", "--first-parent", "--reverse", head, "--").decode().split()

    def ancestry(self, heads: Iterable[str]) -> dict[str, list[str]]:
        """The parents of these commits and of all their ancestors."""
        parents = {}
        for line in self.run("rev-list", "--parents", "--stdin", given=_as_lines(heads)).splitlines():
            commit, *its_parents = line.decode().split()
            parents[commit] = its_parents
        return parents

    def merge_bases(self, one: str, other: str) -> list[str]:
        """The latest commits that lead to both of two. The first is the one that `git diff A...B` takes."""
        return self._lines_or_none("merge-base", "--all", one, other)

    def has_history(self, path: str, *revisions: str) -> bool:
        """Whether some commit that leads to these revisions changed a file or a folder."""
        return bool(self.run("rev-list", "-1", *revisions, "--", f":(literal){path}"))

    def tags(self) -> dict[str, list[str]]:
        """The names of the tags on each commit."""
        targets = {}
        for line in self._lines_or_none("show-ref", "--tags", "--dereference"):
            # An annotated tag has a second line, which gives the commit.
            target, name = os.fsencode(line).decode(errors="replace").split(" ", 1)
            targets[name.removeprefix("refs/tags/").removesuffix("^{}")] = target
        tags: dict[str, list[str]] = {}
        for name, target in targets.items():
            tags.setdefault(target, []).append(name)
        return tags

    def first_parents(self, head: str, after: str | None = None) -> list[CommitObject]:
        """The commits that lead to `head`, oldest first, without those that lead to `after`."""
        return self._commits([head, f"^{after}"] if after else [head], "--first-parent", "--reverse")

    def commits_leading_to(self, heads: Iterable[str], after: str | None = None) -> list[CommitObject]:
        """The same through every parent. A commit comes after its parents, and otherwise in order of time."""
        return self._commits([*heads, f"^{after}"] if after else heads, "--date-order", "--reverse")

    def commits(self, hashes: Iterable[str]) -> list[CommitObject]:
        """Just these commits. A hash of anything else is passed over."""
        hashes = list(hashes)
        if not hashes:
            return []
        return self._commits(hashes, "--no-walk=unsorted", "--ignore-missing")

    def _commits(self, revisions: Iterable[str], *options: str) -> list[CommitObject]:
        # A date in any other form makes git give up on a commit of 1970 from west of Greenwich.
        fields = ["%H", "%P", "%cd", "%an", "%ae", "%aN", "%aE", "%B"]
        form = ["--encoding=UTF-8", "--date=raw", f"--format=%x00{'%x00'.join(fields)}%x00"]
        output = self.run("rev-list", *options, *form, "--stdin", given=_as_lines(revisions))
        values = output.decode(errors="replace").split("\0")
        commits = []
        for start in range(1, len(values), len(fields) + 1):
            commit, parents, date, name, email, *known_as, message = values[start : start + len(fields)]
            commits.append(
                CommitObject(
                    hash=commit,
                    parents=tuple(parents.split()),
                    time=_commit_time(date),
                    author=Author(name, email),
                    known_as=Author(*known_as),
                    message=message.strip(),
                )
            )
        return commits

    def tree(self, commit: str) -> dict[str, TreeEntry]:
        """Every file, link and submodule in a commit."""
        tree = {}
        for entry in self.run("ls-tree", "-r", "-z", commit).split(b"\0")[:-1]:
            details, _, name = entry.partition(b"\t")
            mode, _, blob = details.decode().split()
            tree[os.fsdecode(name)] = TreeEntry(mode, blob)
        return tree

    def changes(self, pairs: Sequence[tuple[str, str]]) -> list[list[TreeChange]]:
        """For each commit and one of its parents, what the commit changed. The parent of a first commit is ""."""
        given = _as_lines(f"{commit} {parent}".strip() for commit, parent in pairs)
        options = ("--stdin", "--root", "--always", "-r", "-z", "--no-renames", "--ignore-submodules=none")
        fields = iter(self.run("diff-tree", *options, given=given).split(b"\0")[:-1])
        changes: list[list[TreeChange]] = []
        for field in fields:
            if field.startswith(b":"):
                old_mode, new_mode, old_blob, new_blob, _ = field[1:].decode().split()
                before, after = TreeEntry(old_mode, old_blob), TreeEntry(new_mode, new_blob)
                changes[-1].append(TreeChange(os.fsdecode(next(fields)), before, after))
            else:
                changes.append([])
        return changes

    def renames(self, earlier: str, later: str) -> dict[str, str]:
        """The former name of each file that was renamed between two commits."""
        # -l0 overrules diff.renameLimit, past which git would find no file that was edited as it moved.
        options = ("-l0", "-r", "-z", "--diff-filter=R", "--name-status", earlier, later)
        try:
            output = self.run("diff-tree", "-M", *options)
        except SourceError:
            # Some file's content is not in this clone. Files that were moved unchanged can still be found.
            output = self.run("diff-tree", "-M100%", *options)
        fields = os.fsdecode(output).split("\0")
        return dict(zip(fields[2::3], fields[1::3], strict=True))

    def present_among(self, blobs: Iterable[str]) -> set[str]:
        """Those of some objects that are in this clone. Nothing is fetched."""
        options = ("--objects", "--no-object-names", "--ignore-missing", "--missing=allow-any", "--stdin")
        return set(self.run("rev-list", *options, given=_as_lines(blobs)).decode().split())

    def attribute(self, commit: str, name: str, attribute: str) -> str | None:
        """The value that a commit's .gitattributes give to a file."""
        # Before git 2.40, attributes can be read only from the working tree or from an index.
        with tempfile.TemporaryDirectory(dir=self.scratch_folder) as folder:
            variables = {"GIT_INDEX_FILE": str(Path(folder, "index"))}
            self.run(
                "read-tree", "--no-sparse-checkout", "--no-recurse-submodules", commit, variables=variables
            )
            output = self.run("check-attr", "--cached", "-z", attribute, "--", name, variables=variables)
        value = output.split(b"\0")[2].decode(errors="replace")
        return None if value in {"", "unspecified", "unset", "set"} else value


def shallow_warning(repository: FilePath) -> str:
    return f"{repository} is a shallow clone, so its early history is missing; run git fetch --unshallow"


def temporary_folder(owner: object) -> Path:
    """A folder that is removed along with an object."""
    folder = tempfile.mkdtemp(prefix="rdflib-timetravel-")
    weakref.finalize(owner, _remove_own_folder, folder, os.getpid())
    return Path(folder)


def _remove_own_folder(folder: str, process: int) -> None:
    """A forked child shares the folder, and must leave it to the process that made it."""
    if process == os.getpid():
        shutil.rmtree(folder, ignore_errors=True)


def _path_in(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(value).resolve() if value else None


def _explicit_location(folder: Path) -> dict[str, str]:
    """The user's GIT_DIR and GIT_WORK_TREE, if they are about this folder. Some repositories are found no other way."""
    git_folder, working_tree = _path_in("GIT_DIR"), _path_in("GIT_WORK_TREE")
    if git_folder == folder.resolve():
        return {"GIT_DIR": str(git_folder)}
    if git_folder and working_tree and folder.resolve().is_relative_to(working_tree):
        return {"GIT_DIR": str(git_folder), "GIT_WORK_TREE": str(working_tree)}
    return {}


def _as_lines(texts: Iterable[str]) -> bytes:
    return "".join(f"{text}\n" for text in texts).encode()


def _commit_time(date: str) -> datetime:
    """Read git's raw date, such as "1700000000 +0100". Old tools wrote impossible ones, and git keeps them."""
    seconds, _, offset = date.partition(" ")
    time = datetime.fromtimestamp(min(int(seconds), _LAST_SECOND) if seconds.isdigit() else 0, UTC)
    try:
        ahead = timedelta(hours=int(offset[1:-2]), minutes=int(offset[-2:]))
        return time.astimezone(timezone(-ahead if offset.startswith("-") else ahead))
    except (ValueError, OverflowError):
        return time
