"""Reading what a revision holds."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import rdflib

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.parsing import Parsed, Parser
from rdflib_timetravel._files.unpacking import Document, FilePath, documents, files_under, unpack
from rdflib_timetravel._ocdm.terms import Quad, has_blank, is_blank
from rdflib_timetravel._sources.rdflib_store import match_rdflib


class Statements(NamedTuple):
    """Content that is already read."""

    quads: list[Quad]


class ContentReader:
    """Reads one version after another. Consecutive copies share most lines, and those are read once."""

    def __init__(
        self, graph: str, base: str | None, contexts: LocalContexts, outputs: Iterable[FilePath]
    ) -> None:
        self._outputs = {Path(path).expanduser().resolve() for path in outputs}
        self._graph, self._base, self._parser = graph, base, Parser(contexts)
        self._known: dict[str, Quad] = {}

    def copy(self, content: object) -> set[Quad]:
        """A full copy. If it comes in several files, each one's blank nodes are its own."""
        known, self._known = self._known, {}
        quads: set[Quad] = set()
        files = 0
        for part in self._parts(content):
            if not isinstance(part, Parsed):
                quads.update(self._placed(part))
                continue
            new = [line for line in part.lines if line not in known]
            known.update(zip(new, self._placed(part.quads(new)), strict=True))
            found = {line: known[line] for line in part.lines}
            self._known.update(found)
            quads.update((_apart(quad, files) for quad in found.values()) if files else found.values())
            files += 1
        return quads

    def changes(self, content: object) -> list[Quad]:
        """One side of a changeset, in which a blank node's label means the same as before."""
        self._known = {}
        parts = self._parts(content) if content is not None else ()
        return [
            quad
            for part in parts
            for quad in self._placed(part.quads() if isinstance(part, Parsed) else part)
        ]

    def _placed(self, quads: list[Quad]) -> list[Quad]:
        return [(s, p, o, g or self._graph) for s, p, o, g in quads] if self._graph else quads

    def _parts(self, content: object) -> Iterator[Parsed | list[Quad]]:
        if isinstance(content, Statements):
            yield content.quads
        elif isinstance(content, Document):
            yield from self._parser.parse_all(content.name, unpack(content), self._base)
        elif isinstance(content, rdflib.Graph):
            yield list(match_rdflib(content, (None, None, None)))
        elif isinstance(content, str | os.PathLike):
            for file in files_under(content):
                if file.resolve() in self._outputs:
                    raise UsageError(f"{file} is both an input and an output")
            yield from self._parser.parse_all(str(content), documents(content), self._base)
        elif isinstance(content, list | tuple):
            for part in content:
                yield from self._parts(part)
        else:
            raise UsageError(f"expected an rdflib graph or a path, not {type(content).__name__}")


def _apart(quad: Quad, file: int) -> Quad:
    if not has_blank(quad):
        return quad
    s, p, o, g = (f"{term} {file}" if is_blank(term) else term for term in quad)
    return s, p, o, g
