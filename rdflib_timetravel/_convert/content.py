"""Reading what a revision holds."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import rdflib
from pyoxigraph import RdfFormat
from rdflib.term import Node

from rdflib_timetravel._convert.revision import Checkout
from rdflib_timetravel._convert.state import Statement
from rdflib_timetravel._errors import UsageError, warn
from rdflib_timetravel._files.decoding import is_empty
from rdflib_timetravel._files.document import Document
from rdflib_timetravel._files.file_parser import Parser
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath, documents, files_under
from rdflib_timetravel._ocdm.entries import OUR_SPELLING, Entry, to_entry
from rdflib_timetravel._ocdm.nquads import lines_of, read_line
from rdflib_timetravel._ocdm.terms import Quad, has_blank, is_blank, spell
from rdflib_timetravel._repository.checkouts import CheckoutReader
from rdflib_timetravel._repository.file_versions import FileVersionReader
from rdflib_timetravel._sources.rdflib_store import match_rdflib

_Known: TypeAlias = dict[str, Entry | None]


class Quads(NamedTuple):
    """Content that is already read."""

    quads: list[Quad]


class _Part(NamedTuple):
    """What one document or one graph holds."""

    #: The statements that are spelt our way and have no blank node.
    entries: Iterable[Entry]
    #: The others.
    quads: list[Quad]


class ContentReader:
    """Reads one version after another. Consecutive copies share most lines, and those are read once."""

    def __init__(
        self, graph: str, base: str | None, contexts: LocalContexts, outputs: Iterable[FilePath]
    ) -> None:
        self._outputs = {Path(path).expanduser().resolve() for path in outputs}
        self._graph = graph
        self._base = base
        self._parser = Parser(contexts)
        self._checkouts = CheckoutReader(FileVersionReader(graph, contexts), lambda _: base)
        self._checked_out: set[Statement] = set()
        # The entry for each line of the last full copy.
        self._known: _Known = {}

    def protect(self, inputs: Iterable[Path]) -> None:
        for file in inputs:
            if self._is_output(file):
                raise UsageError(f"{file} is both an input and an output")

    def checkout(self, checkout: Checkout) -> set[Statement]:
        """A commit's files as a full copy."""
        reader = self._checkouts
        earlier = reader.versions.keys() | reader.problems.keys()
        removed, added = reader.move_to(checkout.files, checkout.renamed)
        self._checked_out.difference_update(map(to_entry, removed))
        self._checked_out.update(map(to_entry, added))
        histories = {name for name, problem in reader.problems.items() if problem.kind == "history"}
        self.protect(checkout.top / name for name in checkout.files.keys() - earlier - histories)
        for name in reader.new_problems:
            if not self._is_output(checkout.top / name):
                warn(reader.problems[name].message)
        return self._checked_out.copy()

    def copy(self, content: object) -> set[Statement] | None:
        """A full copy, or None if all its files are passed over. Each file's blank nodes are its own."""
        known, self._known = self._known, {}
        statements: set[Statement] = set()
        given = read = 0
        for given, source in enumerate(self._sources(content), 1):
            if isinstance(source, list):
                statements.update(map(self._statement, source))
            elif part := self._read_copy(source, known):
                statements.update(part.entries)
                statements.update(self._statement(_apart(quad, given - 1)) for quad in part.quads)
            else:
                continue
            read += 1
        return None if given and not read else statements

    def changes(self, content: object) -> list[Statement]:
        """One side of a changeset, in which a blank node's label means the same as before."""
        self._known = {}
        statements: list[Statement] = []
        if content is None:
            return statements
        for source in self._sources(content):
            part = _Part([], source) if isinstance(source, list) else self._read(source, {}, None)
            if part:
                statements += part.entries
                statements += map(self._statement, part.quads)
        return statements

    def _is_output(self, file: Path) -> bool:
        # Path.resolve raises on a link that leads to itself.
        return Path(os.path.realpath(file)) in self._outputs

    def _read_copy(self, document: Document, known: _Known) -> _Part | None:
        part = self._read(document, known, self._known)
        if part and is_empty(document):
            # An empty file is far more often a failed download than a dataset from which all was deleted.
            warn(f"{document.name} is empty, so it is passed over; to mean no triples, put a # comment in it")
            return None
        return part

    def _read(self, document: Document, known: _Known, remember: _Known | None) -> _Part | None:
        """What a document holds, or None if the parser passes over it."""
        try:
            # Most large inputs are N-Triples, in which only the odd line needs a parser.
            lines = document.read().decode().split("\n")
            entries, others = self._sift(lines, known)
            if any(entries):
                quads = list(map(read_line, lines_of("\n".join(others), RdfFormat.N_QUADS)))
                return _remembered(lines, entries, quads, remember)
        except (SyntaxError, ValueError, MemoryError):
            pass  # It is in another syntax or encoding, or the parser will say what is wrong.
        batches = list(self._parser.parse(document, self._base))
        if not batches:
            return None
        lines = [line for batch in batches for line in batch.lines]
        entries, others = self._sift(lines, known)
        return _remembered(lines, entries, batches[-1].quads(others), remember)

    def _sift(self, lines: list[str], known: _Known) -> tuple[list[Entry | None], list[str]]:
        """For each line its entry, if it is spelt our way; and the lines that are not."""
        graph = spell(self._graph) if self._graph else ""
        entries: list[Entry | None] = []
        others = []
        for line in lines:
            entry = known.get(line) if known else None
            if entry is None:
                if found := OUR_SPELLING.fullmatch(line):
                    entry = f"{found[2] or graph} {found[1]} ."
                else:
                    others.append(line)
            entries.append(entry)
        return entries, others

    def _statement(self, quad: Quad) -> Statement:
        s, p, o, g = quad
        quad = (s, p, o, g or self._graph)
        return quad if has_blank(quad) else to_entry(quad)

    def _sources(self, content: object) -> Iterator[Document | list[Quad]]:
        if isinstance(content, Quads):
            yield content.quads
        elif isinstance(content, rdflib.Graph):
            yield list(match_rdflib(content, (None, None, None)))
        elif isinstance(content, str | os.PathLike) and not isinstance(content, Node):
            self.protect(files_under(content))
            yield from self._parser.rdf_among(str(content), documents(content))
        elif isinstance(content, list | tuple):
            for part in content:
                yield from self._sources(part)
        else:
            raise UsageError(f"expected an rdflib graph or a path, not {type(content).__name__}")


def _remembered(
    lines: list[str], entries: list[Entry | None], quads: list[Quad], remember: _Known | None
) -> _Part:
    if remember is not None:
        remember.update(zip(lines, entries, strict=True))
    return _Part(filter(None, entries), quads)


def _apart(quad: Quad, file: int) -> Quad:
    """The quad, with blank nodes that no other file of the version has."""
    if not file:
        return quad
    s, p, o, g = (f"{term} {file}" if is_blank(term) else term for term in quad)
    return s, p, o, g
