"""Reading what a revision holds."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import rdflib
from pyoxigraph import RdfFormat

from rdflib_timetravel._convert.state import Statement
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.parsing import Parsed, Parser, rdf_among
from rdflib_timetravel._files.unpacking import Document, FilePath, documents, files_under, unpack
from rdflib_timetravel._ocdm.entries import OUR_SPELLING, Entry, to_entry
from rdflib_timetravel._ocdm.nquads import lines_of, read_line
from rdflib_timetravel._ocdm.terms import Quad, has_blank, is_blank, spell
from rdflib_timetravel._sources.rdflib_store import match_rdflib


class Quads(NamedTuple):
    """Content that is already read."""

    quads: list[Quad]


class ContentReader:
    """Reads one version after another. Consecutive copies share most lines, and those are read once."""

    def __init__(
        self, graph: str, base: str | None, contexts: LocalContexts, outputs: Iterable[FilePath]
    ) -> None:
        self._outputs = {Path(path).expanduser().resolve() for path in outputs}
        self._graph, self._base, self._parser = graph, base, Parser(contexts)
        self._known: dict[str, Statement] = {}

    def copy(self, content: object) -> set[Statement]:
        """A full copy. If it comes in several files, each one's blank nodes are its own."""
        known, self._known = self._known, {}
        statements: set[Statement] = set()
        files = 0
        for part in self._parts(content):
            if not isinstance(part, Document):
                statements.update(map(self._statement, part))
                continue
            parsed = self._parser.parse(part, self._base)
            new = [line for line in parsed.lines if line not in known]
            known.update(zip(new, self._read(parsed, new), strict=True))
            found = {line: known[line] for line in parsed.lines}
            self._known.update(found)
            statements.update((_apart(one, files) for one in found.values()) if files else found.values())
            files += 1
        return statements

    def changes(self, content: object) -> list[Statement]:
        """One side of a changeset, in which a blank node's label means the same as before."""
        self._known = {}
        statements: list[Statement] = []
        for part in self._parts(content) if content is not None else ():
            statements += self._changed(part) if isinstance(part, Document) else map(self._statement, part)
        return statements

    def _changed(self, document: Document) -> list[Statement]:
        """Changesets are mostly N-Triples, in which only the lines with another spelling need a parser."""
        try:
            lines = document.content.decode().split("\n")
            entries = self._entries(lines)
            others = "\n".join([line for line, entry in zip(lines, entries, strict=True) if not entry])
            quads = map(read_line, lines_of(others, RdfFormat.N_QUADS))
            if any(entries):
                return [*filter(None, entries), *map(self._statement, quads)]
        except (SyntaxError, ValueError):
            pass  # it is in another syntax or encoding, or the parser will say what is wrong
        parsed = self._parser.parse(document, self._base)
        return self._read(parsed, parsed.lines)

    def _read(self, parsed: Parsed, lines: list[str]) -> list[Statement]:
        entries = zip(self._entries(lines), lines, strict=True)
        return [entry or self._statement(*parsed.quads([line])) for entry, line in entries]

    def _entries(self, lines: list[str]) -> list[Entry | None]:
        """The entry for each line that is spelt as we spell it already."""
        graph = self._graph and spell(self._graph)
        return [found and f"{found[2] or graph} {found[1]} ." for found in map(OUR_SPELLING.fullmatch, lines)]

    def _statement(self, quad: Quad) -> Statement:
        quad = (*quad[:3], quad[3] or self._graph)
        return quad if has_blank(quad) else to_entry(quad)

    def _parts(self, content: object) -> Iterator[Document | list[Quad]]:
        if isinstance(content, Quads):
            yield content.quads
        elif isinstance(content, Document):
            yield from rdf_among(content.name, unpack(content))
        elif isinstance(content, rdflib.Graph):
            yield list(match_rdflib(content, (None, None, None)))
        elif isinstance(content, str | os.PathLike):
            for file in files_under(content):
                if file.resolve() in self._outputs:
                    raise UsageError(f"{file} is both an input and an output")
            yield from rdf_among(str(content), documents(content))
        elif isinstance(content, list | tuple):
            for part in content:
                yield from self._parts(part)
        else:
            raise UsageError(f"expected an rdflib graph or a path, not {type(content).__name__}")


def _apart(statement: Statement, file: int) -> Statement:
    if isinstance(statement, str):
        return statement
    s, p, o, g = (f"{term} {file}" if is_blank(term) else term for term in statement)
    return s, p, o, g
