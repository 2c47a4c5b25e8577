"""N-Quads files as a target.

A commit writes a whole new copy of each file beside it, and renames that into place. With two files the
provenance is renamed first, and from then on the commit counts as made. So new data that is found without
new provenance beside it belongs to a commit that only needs its last rename.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.file_reader import FileStamp, stamps_of
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._recorder.records import LockRequest, PendingCommit
from rdflib_timetravel._recorder.targets.base import Target
from rdflib_timetravel._recorder.targets.rewriting import rewrite
from rdflib_timetravel._sources.base import Source
from rdflib_timetravel._sources.files import FileSource, recorder_mark
from rdflib_timetravel._sources.memory import MemorySource

_NQUADS_NAME = re.compile(r"\.(nq|nquads)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_POLL_SECONDS = 0.005


class _Content(NamedTuple):
    """The two are replaced together, so that no thread takes old quads for those of a newer file."""

    stamps: list[FileStamp]
    source: Source


class _File:
    """One file, which need not exist yet."""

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
        self._last_read = _Content([], MemorySource(str(self.path), []))

    def source(self) -> Source:
        stamps = stamps_of([self.path]) if self.path.exists() else []
        content = self._last_read
        if stamps != content.stamps:
            if any(stamp.size for stamp in stamps):
                content = _Content(stamps, FileSource([self.path], None, "f"))
            else:
                content = _Content(stamps, MemorySource(str(self.path), []))
            self._last_read = content
        return content.source

    def prepare(self, removed: Iterable[Quad], added: Iterable[Quad]) -> None:
        rewrite(self.path, self.next, set(removed), added)
        self._sync_folder()

    def publish(self) -> None:
        self.next.replace(self.path)
        self._sync_folder()

    def _sync_folder(self) -> None:
        """Make the folder's entries last through a power cut, where the system can."""
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


class FileTarget(Target):
    """Recorders take turns by a lock on a file beside the data. The system frees it if its holder dies."""

    def __init__(self, data: FilePath, provenance: FilePath, *, dry_run: bool) -> None:
        self._data = _File(data)
        self._provenance = _File(provenance)
        if self._provenance.path == self._data.path:
            self._provenance = self._data
        self._dry_run = dry_run
        self.name = str(self._data.path)

    def data(self) -> Source:
        return self._data.source()

    def provenance(self) -> Source:
        return self._provenance.source()

    def recover(self) -> None:
        self._check_marks()
        if not self._dry_run and (self._data.next.exists() or self._provenance.next.exists()):
            with self.lock(LockRequest()):
                pass

    @contextmanager
    def lock(self, request: LockRequest) -> Iterator[list[Quad]]:
        lock = FileLock(self._data.lock)
        try:
            with lock.acquire(poll_interval=_POLL_SECONDS):
                self._discard_unmade()
                self._finish_made()
                yield list(self.provenance().lookup(Scope(request.snapshots)))
        except OSError as error:
            raise SourceError(f"cannot record in {self.name}: {error.strerror or error}") from error

    def write(self, commit: PendingCommit) -> None:
        removed = chain.from_iterable(write.removed for write in commit.writes)
        added = chain.from_iterable(write.added for write in commit.writes)
        snapshots = chain.from_iterable(write.provenance for write in commit.writes)
        try:
            self._leave_marks()
            if self._provenance is self._data:
                self._data.prepare(removed, chain(added, snapshots))
            else:
                self._provenance.prepare([], snapshots)
                self._data.prepare(removed, added)
            self._provenance.publish()
        except OSError as error:
            raise SourceError(
                f"cannot write {self.name}: {error.strerror or error}; nothing was written"
            ) from error
        finally:
            self._discard_unmade()
        if self._provenance is not self._data:
            try:
                self._data.publish()
            except OSError as error:
                raise SourceError(
                    f"cannot replace {self.name}: {error.strerror or error}. The commit was made, "
                    "and the next recorder will put its data in place"
                ) from error

    def _arrangement(self, beside: _File) -> bytes:
        """What a file's mark says: where the data and the provenance are, as seen from its folder."""
        data, provenance = (
            os.path.relpath(file.path, beside.path.parent) for file in (self._data, self._provenance)
        )
        return os.fsencode(f"the data in {data} and the snapshots in {provenance}\n")

    def _check_marks(self) -> None:
        """With another partner than last time, a file would get a second history beside its first."""
        for file in (self._data, self._provenance):
            with suppress(OSError):
                marked = file.mark.read_bytes()
                if marked.endswith(b"\n") and marked != self._arrangement(file) and file.path.exists():
                    raise UsageError(
                        f"{file.path} has been recorded with {os.fsdecode(marked).strip()}. "
                        f"Give the same files again or, if you have rearranged them, delete {file.mark}"
                    )

    def _leave_marks(self) -> None:
        for file in (self._data, self._provenance):
            arrangement = self._arrangement(file)
            if not file.mark.exists() or file.mark.read_bytes() != arrangement:
                file.mark.write_bytes(arrangement)

    def _discard_unmade(self) -> None:
        if self._provenance.next.exists():
            # The data goes first, or it would be taken for that of a commit that was made.
            self._data.next.unlink(missing_ok=True)
            self._provenance.next.unlink(missing_ok=True)

    def _finish_made(self) -> None:
        if self._data.next.exists():
            if (
                self._data.path.exists()
                and self._data.path.stat().st_mtime_ns > self._data.next.stat().st_mtime_ns
            ):
                raise SourceError(
                    f"{self.name} was changed after a recorder left a commit half made. The data of that commit "
                    f"is in {self._data.next}: merge the two, and delete that file"
                )
            self._data.publish()
