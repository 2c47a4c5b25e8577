"""Copying an N-Quads file with some quads left out and some added. Every other line stays as it is."""

import bz2
import codecs
import gzip
import logging
import lzma
import os
import shutil
import stat
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from pyoxigraph import RdfFormat

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.unpacking import expansion_limit
from rdflib_timetravel._ocdm.nquads import lines_of, read_line
from rdflib_timetravel._ocdm.terms import Quad, spell_quad

_log = logging.getLogger("rdflib_timetravel")

_GZIP_LEVEL = 4
_CHUNK_BYTES = 2**18
#: The key of the lines whose subject has an escape, and so may be any subject.
_ANY_SUBJECT = b"\\"


class _Line(NamedTuple):
    #: Where it would start if no line had been removed since the file was scanned.
    start: int
    length: int


class LineMap:
    """Where each subject's lines are in a file, so that a commit can copy all the others without looking at them.

    It follows the file through `rewrite`. If the copy is not put in the file's place, it is of no more use.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[bytes, list[_Line]] = defaultdict(list)
        self._end = 0
        self._ends_a_line = True
        # The starts of the removed lines, in order, and their lengths.
        self._gap_starts: list[int] = []
        self._gap_lengths: list[int] = []
        if path.exists():
            with ExitStack() as stack:
                try:
                    self._scan(_unpacked(stack.enter_context(path.open("rb")), path, "rb", stack))
                except (ValueError, lzma.LZMAError, EOFError) as error:
                    raise self._not_nquads(error) from None

    def rewrite(self, copy: Path, removed: Set[Quad], added: Iterable[Quad]) -> None:
        """Write `copy` and flush it to the disk. A file that does not exist counts as empty."""
        path = self._path
        exists = path.exists()
        with copy.open("wb") as raw:
            if exists:
                _copy_permissions(path, copy)
            with ExitStack() as stack:
                new = _unpacked(raw, path, "wb", stack)
                if exists:
                    old = _unpacked(stack.enter_context(path.open("rb")), path, "rb", stack)
                    self._copy_without(old, new, removed)
                if not self._ends_a_line:
                    new.write(b"\n")
                    self._note(b"\n")
                for quad in added:
                    line = f"{spell_quad(quad)}\n".encode()
                    new.write(line)
                    self._note(line)
            raw.flush()
            os.fsync(raw.fileno())
        if self._end - sum(self._gap_lengths) > expansion_limit(copy.stat().st_size):
            raise SourceError(
                f"cannot record in {path}: it would unpack to so many times its size that no reader would "
                "trust it. Record in a file that is not compressed"
            )
        if exists:
            # Readers notice a change by the file's time, and the system's clock may tick more slowly than commits.
            modified = max(time.time_ns(), path.stat().st_mtime_ns + 1000)
            os.utime(copy, ns=(modified, modified))

    def _scan(self, file: IO[bytes]) -> None:
        for text in file:
            text.decode()
            if not self._end and text.startswith(codecs.BOM_UTF8):
                self._end = len(codecs.BOM_UTF8)
                text = text.removeprefix(codecs.BOM_UTF8)  # noqa: PLW2901
            for line in text.splitlines(keepends=True):  # A carriage return alone ends a line too.
                self._note(line)

    def _note(self, line: bytes) -> None:
        """Take in a line at the end of the file."""
        subject = line.partition(b">")[0].lstrip()
        if subject.startswith(b"<"):
            key = _ANY_SUBJECT if b"\\" in subject else subject
            self._lines[key].append(_Line(self._end, len(line)))
        self._end += len(line)
        self._ends_a_line = line.endswith((b"\n", b"\r"))

    def _copy_without(self, old: IO[bytes], new: IO[bytes], removed: Set[Quad]) -> None:
        found: set[Quad] = set()
        dropped: set[_Line] = set()
        keys = {f"<{subject}".encode() for subject, _, _, _ in removed}
        if removed:
            keys.add(_ANY_SUBJECT)
        position = 0
        for line, start in self._places(keys):
            _copy_bytes(old, new, start - position)
            text = old.read(line.length)
            position = start + line.length
            quads = self._quads_on(text)
            if quads and set(quads) <= removed:
                found.update(quads)
                dropped.add(line)
            else:
                new.write(text)
        shutil.copyfileobj(old, new, _CHUNK_BYTES)
        if missing := removed - found:
            raise SourceError(
                f"cannot record in {self._path}: no line of it is {spell_quad(min(missing))[:300]!r}"
            )

        for key in keys & self._lines.keys():
            self._lines[key] = [line for line in self._lines[key] if line not in dropped]
        for line in sorted(dropped):
            place = bisect_left(self._gap_starts, line.start)
            self._gap_starts.insert(place, line.start)
            self._gap_lengths.insert(place, line.length)

    def _places(self, keys: Iterable[bytes]) -> Iterator[tuple[_Line, int]]:
        """The lines of some subjects, in order, each with where it starts now."""
        gaps_passed = missing_bytes = 0
        for line in sorted(line for key in keys for line in self._lines.get(key, ())):
            gaps_before = bisect_left(self._gap_starts, line.start)
            missing_bytes += sum(self._gap_lengths[gaps_passed:gaps_before])
            gaps_passed = gaps_before
            yield line, line.start - missing_bytes

    def _quads_on(self, line: bytes) -> list[Quad]:
        try:
            text = line.decode()
            with suppress(ValueError):
                return [read_line(text.rstrip())]  # This is quick, and reads the spelling of most writers.
            return [read_line(parsed) for parsed in lines_of(text, RdfFormat.N_QUADS)]
        except (SyntaxError, ValueError) as error:
            raise self._not_nquads(error) from None

    def _not_nquads(self, error: Exception) -> SourceError:
        return SourceError(f"cannot record in {self._path}: it is not N-Quads in UTF-8: {error}")


def _copy_bytes(old: IO[bytes], new: IO[bytes], count: int) -> None:
    while count and (chunk := old.read(min(count, _CHUNK_BYTES))):
        new.write(chunk)
        count -= len(chunk)


def _unpacked(raw: IO[bytes], path: Path, mode: str, stack: ExitStack) -> IO[bytes]:
    """The content of a file, under the compression that its name asks for. The stack leaves `raw` open."""
    file: Any = raw
    suffix = path.suffix.lower()
    if mode == "rb" and not os.fstat(raw.fileno()).st_size:
        return raw
    if suffix == ".gz":
        file = stack.enter_context(gzip.GzipFile("", mode, _GZIP_LEVEL, raw, mtime=0))
    elif suffix == ".bz2":
        file = stack.enter_context(bz2.open(raw, mode))  # noqa: SIM115
    elif suffix == ".xz":
        file = stack.enter_context(lzma.open(raw, mode))  # noqa: SIM115
    content: IO[bytes] = file
    return content


def _copy_permissions(path: Path, copy: Path) -> None:
    """Give the copy the file's owner, group, mode and access control list, before anything is written to it."""
    old, new = path.stat(), copy.stat()
    if old.st_gid != new.st_gid:
        try:
            os.chown(copy, -1, old.st_gid)
        except PermissionError:
            if (old.st_mode & stat.S_IRWXG) >> 3 != old.st_mode & stat.S_IRWXO:
                raise SourceError(
                    f"cannot record in {path}: a commit replaces the file, and only a member of its group "
                    "can keep that group's rights"
                ) from None
    if old.st_uid != new.st_uid:
        try:
            os.chown(copy, old.st_uid, -1)
        except PermissionError:
            # Refusing would keep a group from sharing a file. Its rights, which let us write, stay as they are.
            _log.warning("%s now belongs to this user, since only root can keep the owner of a file", path)
    shutil.copystat(path, copy)
