"""N-Quads files as a target.

A commit writes a whole new copy of each file beside it, and renames that into place. With two files the
provenance is renamed first, and from then on the commit counts as made. So new data that is found without
new provenance beside it belongs to a commit that only needs its last rename.
"""

import os
import re
import stat
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

from filelock import FileLock

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.file_reader import FileReader
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.scope import TYPED, Scope
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._recorder.records import LockRequest, PendingCommit
from rdflib_timetravel._recorder.targets.rewriting import LineMap
from rdflib_timetravel._recorder.targets.target import ForeignWriteError, Target, outcome_error
from rdflib_timetravel._sources.files import recorder_mark
from rdflib_timetravel._sources.local import LocalSource
from rdflib_timetravel._sources.source import Source

_NQUADS_NAME = re.compile(r"\.(nq|nquads)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_POLL_SECONDS = 0.005
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class Mirror(LocalSource):
    """A file's quads in memory, which a recorder keeps in step with its own commits. It is safe across threads."""

    def __init__(self, name: str, quads: Iterable[Quad] = ()) -> None:
        super().__init__()
        self.name = name
        self._lock = threading.Lock()
        self._by_subject: dict[Term, list[Quad]] = defaultdict(list)
        self._by_object: dict[Term, list[Quad]] = defaultdict(list)
        # A predicate has far more quads than other terms have, so these are ordered sets.
        self._by_predicate: dict[Term, dict[Quad, None]] = defaultdict(dict)
        share = dict[Term, Term]().setdefault
        self._add((share(s, s), share(p, p), share(o, o), share(g, g)) for s, p, o, g in quads)

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> list[Quad]:
        with self._lock:
            if subject is not None:
                quads = self._by_subject.get(subject, [])
            elif value is not None and value != TYPED:
                quads = self._by_object.get(value, [])
            elif predicate is not None:
                return list(self._by_predicate.get(predicate, ()))
            else:
                return [quad for quads in self._by_subject.values() for quad in quads]
            return [quad for quad in quads if predicate in (None, quad[1])]

    def change(self, removed: Set[Quad], added: Iterable[Quad]) -> None:
        with self._lock:
            for quad in removed:
                _, predicate, _, _ = quad
                self._by_predicate[predicate].pop(quad, None)
            _remove_from(self._by_subject, {subject for subject, _, _, _ in removed}, removed)
            _remove_from(self._by_object, {value for _, _, value, _ in removed}, removed)
            self._add(added)

    def _add(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            subject, predicate, value, _ = quad
            if quad not in self._by_predicate[predicate]:
                self._by_predicate[predicate][quad] = None
                self._by_subject[subject].append(quad)
                self._by_object[value].append(quad)


def _remove_from(index: dict[Term, list[Quad]], keys: Iterable[Term], removed: Set[Quad]) -> None:
    for key in keys:
        if kept := [quad for quad in index.pop(key, ()) if quad not in removed]:
            index[key] = kept


class _Stamp(NamedTuple):
    """What changes when a file is written or replaced. All are 0 for a file that does not exist."""

    inode: int = 0
    size: int = 0
    modified: int = 0

    @classmethod
    def of(cls, path: Path) -> "_Stamp":
        try:
            found = path.stat()
        except FileNotFoundError:
            return cls()
        return cls(found.st_ino, found.st_size, found.st_mtime_ns)


class _FileChange(NamedTuple):
    removed: set[Quad]
    added: list[Quad]


class _File:
    """One file, which need not exist yet. It is read again only if someone else has written to it."""

    def __init__(self, given: FilePath) -> None:
        self.path = Path(given).expanduser().resolve()
        if not _NQUADS_NAME.search(self.path.name):
            raise UsageError(f"cannot record in {given}: a recorder writes N-Quads, so name it .nq or .nq.gz")
        if self.path.exists() and not self.path.is_file():
            raise UsageError(f"cannot record in {given}: it is not a regular file")
        if not self.path.parent.is_dir():
            raise UsageError(f"cannot record in {given}: its folder does not exist")
        # Readers of a folder pass over names that begin with a dot.
        self.next = self.path.with_name(f".{self.path.name}.next")
        self.lock = self.path.with_name(f".{self.path.name}.lock")
        self.mark = recorder_mark(self.path)
        # These three describe one state of the file, and change together.
        self._stamp = _Stamp()
        self._mirror = Mirror(str(self.path))
        self._lines: LineMap | None = None
        self._state_lock = threading.Lock()
        #: The state that the commit under way rests on.
        self._base = _Stamp()

    def source(self) -> Source:
        with self._state_lock:
            stamp = _Stamp.of(self.path)
            if stamp != self._stamp:
                if self._stamp.size and stamp == _Stamp():
                    raise SourceError(f"{self.path} has been moved or deleted since this recorder read it")
                batches = FileReader([self.path]).batches() if stamp.size else []
                self._mirror = Mirror(str(self.path), chain.from_iterable(batches))
                self._stamp = stamp
                self._lines = None
            return self._mirror

    def is_empty(self) -> bool:
        return not _Stamp.of(self.path).size

    def begin(self) -> None:
        """Note the state that a commit starts from, before anything is read for it."""
        self._base = _Stamp.of(self.path)

    def check_unchanged(self) -> None:
        if _Stamp.of(self.path) != self._base:
            raise ForeignWriteError(f"another program keeps changing {self.path} while it is being written")

    def check_writable(self) -> None:
        """A rename asks only for the right to write to the folder, so the file's own rights are checked here."""
        if self.path.exists():
            may_write = os.access(self.path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
            if not (may_write and self.path.stat().st_mode & _WRITE_BITS):
                raise SourceError(f"cannot record in {self.path}: it is read-only")

    def prepare(self, change: _FileChange) -> LineMap:
        """Write the next state beside the file, and return the map of its lines."""
        with self._state_lock:
            lines = self._lines if self._stamp == self._base else None
            self._lines = None
        lines = lines or LineMap(self.path)
        lines.rewrite(self.next, change.removed, change.added)
        self._sync_folder()
        return lines

    def publish(self, change: _FileChange, lines: LineMap) -> None:
        """Put the prepared state in the file's place, and follow it in memory."""
        with self._state_lock, ExitStack() as stack:
            stamp = _Stamp.of(self.next)
            old = None
            if self.path.exists() and os.name == "posix":  # Windows cannot replace a file that is open.
                old = stack.enter_context(self.path.open("rb"))
            self.put_next_in_place()
            if self._stamp == self._base:
                self._mirror.change(change.removed, change.added)
                self._stamp = stamp
                self._lines = lines
            if old:
                self._rescue_appended(old)

    def put_next_in_place(self) -> None:
        self.next.replace(self.path)
        self._sync_folder()

    def _rescue_appended(self, old: IO[bytes]) -> None:
        """Carry over what another program appended in the instant between the last look and the rename."""
        old.seek(self._base.size)
        if appended := old.read():
            with self.path.open("ab") as new:
                new.write(appended)

    def _sync_folder(self) -> None:
        """Make the folder's entries last through a power cut, where the system can."""
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


class FileTarget(Target):
    """Recorders take turns by a lock on a file beside the data. The system frees it if its holder dies.

    Each file has a mark beside it. That is empty until the first commit, and then names the two files.
    """

    def __init__(self, data: FilePath, provenance: FilePath, *, dry_run: bool) -> None:
        self._data = _File(data)
        self._provenance = _File(provenance)
        self._files = [self._data, self._provenance]
        if self._provenance.path == self._data.path:
            self._provenance = self._data
            self._files = [self._data]
        self._arrangements = {file: self._arrangement(file) for file in self._files}
        self._dry_run = dry_run
        self.name = str(self._data.path)

    def data(self) -> Source:
        return self._data.source()

    def provenance(self) -> Source:
        return self._provenance.source()

    def create(self) -> None:
        if not self._exists():
            with self._locked():
                if not self._exists():
                    for file in self._files:
                        file.mark.write_bytes(b"")
                        file.path.touch()

    def recover(self) -> None:
        if not self._dry_run and any(file.next.exists() for file in self._files):
            self._check_partners()
            with self._locked():
                pass
        self._check_partners()
        self._check_both_are_there()

    @contextmanager
    def lock(self, request: LockRequest) -> Iterator[list[Quad]]:
        with self._locked():
            self._check_both_are_there()
            for file in self._files:
                file.begin()
            yield list(self.provenance().lookup(Scope(request.snapshots)))

    def write(self, commit: PendingCommit) -> None:
        changes = {file: _FileChange(set(), []) for file in self._files}
        data, provenance = changes[self._data], changes[self._provenance]
        for write in commit.writes:
            data.removed.update(write.removed)
            data.added.extend(write.added)
        for write in commit.writes:
            provenance.added.extend(write.provenance)
            if write.erasure:
                provenance.removed.update(write.erasure.old_updates)
                provenance.added.extend(write.erasure.new_updates)
        self._replace(changes)

    def write_provenance(self, removed: Iterable[Quad], added: Iterable[Quad]) -> None:
        self._replace({self._provenance: _FileChange(set(removed), list(added))})

    def _exists(self) -> bool:
        return any(file.path.exists() for file in self._files)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with FileLock(self._data.lock).acquire(poll_interval=_POLL_SECONDS):
                self._discard_unmade()
                self._finish_made()
                yield
        except OSError as error:
            raise SourceError(f"cannot record in {self.name}: {error.strerror or error}") from error

    def _replace(self, changes: Mapping[_File, _FileChange]) -> None:
        in_order = [file for file in reversed(self._files) if file in changes]
        lines: dict[_File, LineMap] = {}
        try:
            for file in in_order:
                file.check_writable()
            for file in in_order:
                if not file.mark.exists():
                    file.mark.touch()
                try:
                    lines[file] = file.prepare(changes[file])
                except SourceError:
                    file.check_unchanged()  # Another program's write may be why a line was not where it had been.
                    raise
            for file in in_order:
                file.check_unchanged()
            for file in in_order:
                file.publish(changes[file], lines[file])
        except OSError as error:
            cause = f"cannot write {self.name}: {error.strerror or error}"
            if len(lines) < len(in_order) or self._provenance.next.exists():
                raise SourceError(cause) from error
            outcome = "The commit was made, and the next recorder will put any more of it in place"
            raise outcome_error(f"{cause}. {outcome}", written=True) from error
        finally:
            with suppress(OSError):
                self._discard_unmade()
        with suppress(OSError):  # The commit is made, and the next one will try again.
            self._complete_marks()

    def _arrangement(self, beside: _File) -> bytes:
        """What a file's mark says: where the data and the provenance are, as seen from its folder."""
        data, provenance = (
            os.path.relpath(file.path, beside.path.parent) for file in (self._data, self._provenance)
        )
        return os.fsencode(f"the data in {data} and the snapshots in {provenance}\n")

    def _check_partners(self) -> None:
        """With another partner than last time, a file would get a second history beside its first."""
        for file in self._files:
            marked = _read_mark(file)
            if marked and marked != self._arrangements[file] and file.path.exists():
                raise UsageError(
                    f"{file.path} has been recorded with {os.fsdecode(marked).strip()}. "
                    f"Give the same files again or, if you have rearranged them, delete {file.mark}"
                )

    def _check_both_are_there(self) -> None:
        """Without one of its two files, a history would silently start again."""
        data, provenance = self._data, self._provenance
        if data is provenance:
            return
        if _read_mark(data) and provenance.is_empty() and not data.is_empty():
            raise SourceError(
                f"{provenance.path} is missing or empty, though it held the history of {data.path}. "
                f"Put it back or, to start a new history, delete {data.mark}"
            )
        if (
            _read_mark(provenance)
            and not provenance.is_empty()
            and not data.next.exists()
            and not data.path.exists()
        ):
            raise SourceError(
                f"{data.path} is missing, though {provenance.path} holds its history. Put it back"
            )

    def _complete_marks(self) -> None:
        for file in self._files:
            if _read_mark(file) != self._arrangements[file]:
                file.mark.write_bytes(self._arrangements[file])

    def _discard_unmade(self) -> None:
        if self._provenance.next.exists():
            # The data goes first, or it would be taken for that of a commit that was made.
            self._data.next.unlink(missing_ok=True)
            self._provenance.next.unlink(missing_ok=True)

    def _finish_made(self) -> None:
        if self._data.next.exists():
            if _Stamp.of(self._data.path).modified > _Stamp.of(self._data.next).modified:
                raise SourceError(
                    f"{self.name} was changed after a recorder left a commit half made. The data of that commit "
                    f"is in {self._data.next}: merge the two, and delete that file"
                )
            self._data.put_next_in_place()


def _read_mark(file: _File) -> bytes:
    """What the file's mark says, if it is complete."""
    with suppress(OSError):
        marked = file.mark.read_bytes()
        if marked.endswith(b"\n"):
            return marked
    return b""
