"""Reading the files of one source as a stream of quads."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rdflib_timetravel._errors import warn
from rdflib_timetravel._files.file_parser import Notify, Parser
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath, documents, files_under, is_archive_name
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank
from rdflib_timetravel._ocdm.vocabulary import PROVENANCE_GRAPH_END, is_provenance

#: How many triples the check for a working copy remembers. Past this, a sample stands for them all.
MAX_SAMPLE = 50_000

_ANONYMOUS = ("_:", SKOLEM_BASE)


class FileStamp(NamedTuple):
    """What changes when a file is written or replaced."""

    path: str
    inode: int
    size: int
    modified: int


def stamps_of(paths: Sequence[FilePath]) -> list[FileStamp]:
    """A stamp for each file that a `FileReader` of these paths would look at."""
    stamps = []
    for path in paths:
        for file in files_under(path):
            if file.exists():
                stat = file.stat()
                stamps.append(FileStamp(str(file.absolute()), stat.st_ino, stat.st_size, stat.st_mtime_ns))
    return stamps


class FileReader:
    """Reads files, folders and archives once, in batches.

    N-Quads, N-Triples, Turtle and TriG are never held whole, even if they are compressed. What is
    held is one member of an archive, one document in any other syntax, and the blank node labels of one document.

    Args:
        paths: What to read.
        contexts: Local copies of remote JSON-LD contexts.
        notify: Gets every warning.
        label: What the labels of blank nodes start with.
    """

    def __init__(
        self,
        paths: Sequence[FilePath],
        contexts: LocalContexts = None,
        notify: Notify = warn,
        label: str = "f",
    ) -> None:
        self._paths = paths
        self._parser = Parser(contexts, notify)
        self._notify = notify
        self._label = label

    def batches(self) -> Iterator[list[Quad]]:
        """All the quads, perhaps with repeats. Raises SourceError, perhaps after some batches."""
        check = _WorkingCopyCheck() if self._may_hold_several() else None
        number = 0
        for path in self._paths:
            base = Path(path).expanduser().absolute().as_uri()
            for document in self._parser.rdf_among(str(path), documents(path)):
                number += 1
                labels = _BlankLabels(f"_:{self._label}{number}n")
                for batch in self._parser.parse(document, base):
                    quads = batch.quads()
                    if "_:" in "".join(batch.lines):
                        labels.relabel(quads)
                    if check:
                        check.add(document.name, quads)
                    yield quads
        if check:
            for message in check.warnings():
                self._notify(message)

    def prefixes(self) -> dict[str, str]:
        """The prefixes that the files declare, each with its namespace. Ask after the last batch."""
        return dict(self._parser.prefixes)

    def _may_hold_several(self) -> bool:
        if len(self._paths) != 1:
            return True
        path = Path(self._paths[0])
        return is_archive_name(path.name) or os.path.isdir(path.expanduser())  # noqa: PTH112 - it never raises


class _BlankLabels:
    """Labels one document's blank nodes by their order of appearance, so that each file's are its own."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._labels: dict[Term, Term] = {}

    def relabel(self, quads: list[Quad]) -> None:
        for position, (s, p, o, g) in enumerate(quads):
            if "_" in (s[0], o[0], g[:1]):
                quads[position] = (self._label(s), p, self._label(o), self._label(g))

    def _label(self, term: Term) -> Term:
        if not is_blank(term):
            return term
        return self._labels.setdefault(term, f"{self._prefix}{len(self._labels)}")


class _Origin(NamedTuple):
    file: str
    has_blank_node: bool


class _WorkingCopyCheck:
    """Notices, in bounded memory, a file that is read together with the history that was converted from it.

    Conversion turns blank nodes into IRIs, and may put the triples in a named graph. The working file's own
    statements then have no provenance, so they would show in every past.
    """

    def __init__(self) -> None:
        # Each key is the hash of a triple with its blank nodes and skolem IRIs left out.
        self._working: dict[int, _Origin] = {}
        self._converted: dict[int, str] = {}
        # Only the hashes that this divides are kept, so both sides keep the same triples.
        self._divisor = 1

    def add(self, file: str, quads: Iterable[Quad]) -> None:
        for quad in quads:
            s, p, o, g = quad
            if g.endswith(PROVENANCE_GRAPH_END):
                continue
            key = hash(("" if s.startswith(_ANONYMOUS) else s, p, "" if o.startswith(_ANONYMOUS) else o))
            if key % self._divisor or is_provenance(quad):
                continue
            if s.startswith("_:") or o.startswith("_:"):
                self._working[key] = _Origin(file, has_blank_node=True)
            elif g or s.startswith(SKOLEM_BASE) or o.startswith(SKOLEM_BASE):
                self._converted[key] = file
            else:
                self._working[key] = _Origin(file, has_blank_node=False)
        while len(self._working) + len(self._converted) > MAX_SAMPLE:
            self._divisor *= 2
            self._working = {key: seen for key, seen in self._working.items() if key % self._divisor == 0}
            self._converted = {key: seen for key, seen in self._converted.items() if key % self._divisor == 0}

    def warnings(self) -> Iterator[str]:
        """A warning for each file of which at least half is in another file too, in converted form."""
        sizes = Counter(self._working.values())
        repeats: dict[_Origin, Counter[str]] = defaultdict(Counter)
        for key, origin in self._working.items():
            history = self._converted.get(key)
            if history is not None and history != origin.file:
                repeats[origin][history] += 1
        histories = {}
        for origin, counts in repeats.items():
            if 2 * counts.total() >= sizes[origin]:
                histories[origin.file] = max(counts, key=counts.__getitem__)
        for file, history in sorted(histories.items()):
            yield (
                f"{file} repeats data that {history} holds in converted form. The repeated triples have no "
                f"history, so they show at every moment; read the history without {file}"
            )
