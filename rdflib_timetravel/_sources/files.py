"""Files as a source."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from rdflib_timetravel._files.file_reader import FileReader, stamps_of
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._sources.memory import MemorySource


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
        super().__init__(", ".join(map(str, paths)), self._read(paths))

    def version(self) -> str:
        return repr(stamps_of(self._paths))

    def prefixes(self) -> Mapping[str, str]:
        return self._prefixes

    def has_missed_commits(self) -> bool:
        if not any(map(_is_recorded, self._paths)):
            return False
        return stamps_of(self._paths) != self._stamps

    def refresh(self) -> None:
        stamps = stamps_of(self._paths)
        if stamps != self._stamps:
            self.replace(self._read(self._paths))
            self._stamps = stamps

    def _read(self, paths: Sequence[FilePath]) -> Iterator[Quad]:
        reader = FileReader(paths, self._contexts, label=self._label)
        for quads in reader.batches():
            yield from quads
        self._prefixes = reader.prefixes()


def _is_recorded(path: Path) -> bool:
    """Whether a recorder has written to this file, or to one that stands directly in this folder."""
    if path.is_dir():
        return any(path.glob(recorder_mark(Path("*.nq*")).name))
    return recorder_mark(path.resolve()).exists()
