"""Files as a source."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.file_reader import FileReader, FileStamp, stamps_of
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath, is_litter
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._sources.memory import MemorySource

# Some file systems keep times only to two seconds, so a change can leave a newer time as it was.
_COARSEST_TICK = 2 * 10**9
# To look at this many files costs no more than to watch them.
_FEW_FILES = 10


def recorder_mark(path: Path) -> Path:
    """The file that a recorder leaves beside one that it writes to."""
    return path.with_name(f".{path.name}.recorded")


class FileSource(MemorySource):
    """Files, read whole when the source is opened, and again on `refresh` if they have changed."""

    def __init__(self, paths: Sequence[FilePath], contexts: LocalContexts, label: str) -> None:
        self._paths = [Path(path).expanduser().absolute() for path in paths]
        self._contexts = contexts
        self._label = label
        self._prefixes: dict[str, str] = {}
        self._stamps = stamps_of(paths)
        self._watch: _Watch | None = None
        super().__init__(", ".join(map(str, paths)), self._read(paths))

    def version(self) -> str:
        return repr(stamps_of(self._paths))

    def prefixes(self) -> Mapping[str, str]:
        return self._prefixes

    def has_missed_commits(self) -> bool:
        if self._watch is not None and self._watch.is_quiet():
            return False
        self._watch = None
        watch = _Watch(self._paths, self._stamps) if len(self._stamps) > _FEW_FILES else None
        try:
            stamps = stamps_of(self._paths)
        except SourceError:
            # Files that no recorder writes to are read once, and may be gone by now.
            if any(map(_is_recorded, self._stamps)):
                raise
            return False
        if any(map(_is_recorded, set(stamps).symmetric_difference(self._stamps))):
            return True
        self._watch = watch
        return False

    def refresh(self) -> None:
        self._watch = None
        stamps = stamps_of(self._paths)
        if stamps != self._stamps:
            self.replace(self._read(self._paths))
            self._stamps = stamps

    def _read(self, paths: Sequence[FilePath]) -> Iterator[Quad]:
        reader = FileReader(paths, self._contexts, label=self._label)
        for quads in reader.batches():
            yield from quads
        self._prefixes = reader.prefixes()


class _Watch:
    """Tells that no recorder has written, without looking at every file of a large folder.

    A recorder's first write leaves a mark, which changes the time of a folder. After that its file is watched too.
    """

    def __init__(self, paths: Sequence[Path], stamps: Iterable[FileStamp]) -> None:
        files = {Path(stamp.path).resolve() for stamp in stamps}
        folders = {file.parent for file in files}
        folders.update(path.parent for path in paths)
        folders.update(_folders_under(paths))
        self._times = {folder: _modified(folder) for folder in folders}
        self._times.update({file: _modified(file) for file in files if recorder_mark(file).exists()})
        self._has_settled = max(self._times.values()) < time.time_ns() - _COARSEST_TICK

    def is_quiet(self) -> bool:
        return self._has_settled and all(_modified(path) == then for path, then in self._times.items())


def _folders_under(paths: Iterable[Path]) -> set[Path]:
    found: set[Path] = set()
    for path in paths:
        for folder, subfolders, _ in os.walk(path, followlinks=True):
            real = Path(folder).resolve()
            subfolders[:] = [] if real in found else [name for name in subfolders if not is_litter(name)]
            found.add(real)
    return found


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


def _is_recorded(stamp: FileStamp) -> bool:
    """Whether a recorder has written to a file. Its mark stands beside the file itself, and not beside a link."""
    return recorder_mark(Path(stamp.path).resolve()).exists()
