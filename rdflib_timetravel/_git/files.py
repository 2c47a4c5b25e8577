"""Parsing a repository's chosen files as the index holds them."""

from functools import cache, partial
from pathlib import Path

from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._ocdm.literals import returned
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH
from rdflib_timetravel._repository.blobs import BlobReader
from rdflib_timetravel._repository.choice import FileChoice
from rdflib_timetravel._repository.file_versions import FileVersion, FileVersionReader, RememberingReader
from rdflib_timetravel._repository.plumbing import Repository
from rdflib_timetravel._repository.selection import committed_file


class ChosenFiles:
    """Which files are read, and how. It is not safe across threads."""

    def __init__(self, repository: Repository, choice: FileChoice, contexts: LocalContexts) -> None:
        self.choice = choice
        self.base_of = cache(partial(_base_of, repository.top))
        self._contexts = contexts
        #: For commits off the line. One question about them can need the same version several times.
        self.remembering_reader = RememberingReader(DEFAULT_GRAPH, contexts, returned)

    def new_reader(self) -> FileVersionReader:
        # A change log holds literals as answers have them.
        return FileVersionReader(DEFAULT_GRAPH, self._contexts, returned)

    def parse(self, blobs: BlobReader, commit: str, name: str, blob: str) -> FileVersion:
        """One version of a file. Raises SourceError if it cannot be read."""
        file = committed_file(blobs, commit, name, blob)
        return self.remembering_reader.read(blob, file.label, file.read(), self.base_of(name), None)


def _base_of(top: Path, name: str) -> str:
    """Relative IRIs mean what they would to a parser of the checked-out file."""
    return (top / name).as_uri()
