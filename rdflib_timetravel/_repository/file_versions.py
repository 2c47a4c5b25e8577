"""One version of one committed file, read with as little work as its previous version allows."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from sys import intern

from cachetools import LRUCache

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.document import Document
from rdflib_timetravel._files.file_parser import Batch, Parser
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import unpack
from rdflib_timetravel._ocdm.blank_labels import Structure, structures_in
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.vocabulary import is_provenance

_BASE_AT_START = re.compile(
    rb"(?:\s|#.*\n|@?prefix\s.*\n)*+@?base\s*<(\w+:[!-;=?-\[\]-~]*[/#])>", re.IGNORECASE
)
_COMMIT_IN_LABEL = re.compile(r"^[0-9a-f]{12}:")
_MOST_REMEMBERED = 300_000


@dataclass(eq=False)
class FileVersion:
    """What a file holds."""

    blob: str
    #: The base that its relative IRIs were resolved against, or None if no IRI can depend on the base.
    base: str | None = None
    prefixes: dict[str, str] = field(default_factory=dict)
    #: The statements that have no blank node.
    quads: set[Quad] = field(default_factory=set)
    structures: list[Structure] = field(default_factory=list)
    #: What the parser had to leave out, such as an axiom that has no form in RDF.
    omissions: list[str] = field(default_factory=list)
    # These two let the next version pass over what has not changed.
    quad_by_line: dict[str, Quad] = field(default_factory=dict)
    structures_by_text: dict[str, list[Structure]] = field(default_factory=dict)

    @cached_property
    def copies(self) -> Counter[str]:
        """How many structures have each digest."""
        return Counter(structure.digest for structure in self.structures)


class FileVersionReader:
    """Parses files. `graph` is the graph for triples that have none, and `respell` is applied to objects."""

    def __init__(self, graph: Term, contexts: LocalContexts, respell: Callable[[Term], Term] = str) -> None:
        self._respell = respell
        self._graph = graph
        self._notices: list[str] = []
        self._parser = Parser(contexts, self._notices.append)

    def read(
        self, blob: str, label: str, content: bytes, base: str | None, previous: FileVersion | None
    ) -> FileVersion:
        """Raises SourceError if the content does not parse."""
        version = FileVersion(blob)
        previous = previous or FileVersion("")
        self._parser.prefixes = version.prefixes
        self._notices.clear()
        for document in self._parser.rdf_among(label, unpack(Document.of(label, content), len(content))):
            batches = list(self._parser.parse(document, base))
            if batches:
                lines = [line for batch in batches for line in batch.lines]
                self._read_lines(batches[-1]._replace(lines=lines), version, previous)
        if declared := _BASE_AT_START.match(content):
            # Many vocabularies name their own terms by a base, and would otherwise have no short names.
            version.prefixes.setdefault("", declared[1].decode())
        version.quads = set(version.quad_by_line.values())
        # Without the commit's hash, what is left out of one version after another reads the same.
        name = _COMMIT_IN_LABEL.sub("", label)
        version.omissions = [notice.replace(label, name) for notice in self._notices]
        return version

    def _read_lines(self, batch: Batch, version: FileVersion, previous: FileVersion) -> None:
        if batch.base and (not batch.base.startswith("file:") or "<file:" in "".join(batch.lines)):
            version.base = batch.base
        known = previous.quad_by_line
        new_lines = []
        blank_lines = []
        for line in batch.lines:
            if line in known:
                version.quad_by_line[line] = known[line]
            elif "_:" in line and _has_blank_node(line):
                blank_lines.append(line)
            else:
                new_lines.append(line)
        version.quad_by_line.update(zip(new_lines, self._quads(batch, new_lines), strict=True))
        for text in _structure_texts(blank_lines):
            structures = previous.structures_by_text.get(text)
            if structures is None:
                structures = list(structures_in(self._quads(batch, text.split("\n"))))
            version.structures_by_text[text] = structures
            version.structures += structures

    def _quads(self, batch: Batch, lines: list[str]) -> list[Quad]:
        quads = batch.quads(lines)
        if "/prov/" in "".join(lines) and any(map(is_provenance, quads)):
            raise SourceError(f"{batch.document.name}: holds OCDM provenance, which cannot be read as data")
        # Most terms occur many times, and one copy of each halves the memory that a version takes.
        return [(intern(s), intern(p), intern(self._respell(o)), g or self._graph) for s, p, o, g in quads]


class RememberingReader(FileVersionReader):
    """For work that meets the same versions again and again, or in no order. It keeps the last few."""

    def __init__(self, graph: Term, contexts: LocalContexts, respell: Callable[[Term], Term] = str) -> None:
        super().__init__(graph, contexts, respell)
        self._recent: LRUCache[tuple[str, str | None], FileVersion] = LRUCache(_MOST_REMEMBERED, _weight)
        #: For each base, which stands for a file, the blob that was parsed last.
        self._last_blobs: dict[str | None, str] = {}

    def read(
        self, blob: str, label: str, content: bytes, base: str | None, previous: FileVersion | None
    ) -> FileVersion:
        version = self._recent.get((blob, base))
        if version is None:
            previous = previous or self._recent.get((self._last_blobs.get(base, ""), base))
            version = self._recent[blob, base] = super().read(blob, label, content, base, previous)
            self._last_blobs[base] = blob
        return version


def _weight(version: FileVersion) -> int:
    """About how many quads it holds. However large they are, a few versions fit."""
    return min(1 + len(version.quads) + 5 * len(version.structures), _MOST_REMEMBERED // 4)


def _has_blank_node(line: str) -> bool:
    subject, _, rest = line.split(" ", 2)
    return subject.startswith("_:") or rest.startswith("_:") or _has_blank_graph(line)


def _has_blank_graph(line: str) -> bool:
    """Only a literal holds spaces, and its last word has a quote in it."""
    before, last, _ = line.rsplit(" ", 2)
    return last.startswith("_:") and '"' not in last and before.count(" ") > 1


def _structure_texts(lines: list[str]) -> Iterator[str]:
    """The lines of each group of connected blank nodes, with the nodes numbered in order of appearance.

    The parser makes up new labels each time, but this text stays the same while the file's own does.
    """
    statements = [line.split(" ", 3) for line in lines]
    if any(
        "_:" in rest and _has_blank_graph(line) for line, (*_, rest) in zip(lines, statements, strict=True)
    ):
        yield "\n".join(lines)
        return
    for group in _connected(statements):
        numbers: dict[str, str] = {}
        for words in group:
            for position in (0, 2):
                if words[position].startswith("_:"):
                    words[position] = numbers.setdefault(words[position], f"_:{len(numbers)}")
        yield "\n".join(map(" ".join, group))


def _connected(statements: list[list[str]]) -> Iterable[list[list[str]]]:
    """Groups the statements by their blank nodes, with a union-find. Each group keeps the file's order."""
    parents: dict[str, str] = {}

    def root(node: str) -> str:
        while (parent := parents.get(node, node)) != node:
            parents[node] = parents.get(parent, parent)
            node = parents[node]
        return node

    for subject, _, value, _ in statements:
        if subject.startswith("_:") and value.startswith("_:"):
            parents[root(value)] = root(subject)
    groups = defaultdict(list)
    for words in statements:
        subject, _, value, _ = words
        groups[root(subject if subject.startswith("_:") else value)].append(words)
    return groups.values()
