"""Reading and writing the `DELETE DATA` / `INSERT DATA` text of a snapshot. It is never executed."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rdflib_timetravel._ocdm.entries import Block
from rdflib_timetravel._ocdm.shorthand import read_any_spelling
from rdflib_timetravel._ocdm.terms import (
    DEFAULT_GRAPH,
    IRI_PATTERN,
    TAG_PATTERN,
    Quad,
    Term,
    literal,
    unescape,
)

MAX_UPDATE_LENGTH = 256 * 2**20

_GAP = r"[ \t\r\n]*+"
_IRI = f"<({IRI_PATTERN})>"
_PLAIN_TOKEN = re.compile(
    rf'{_GAP}(?:{_IRI}{_GAP}{_IRI}{_GAP}(?:{_IRI}|"((?:[^"\\\r\n]++|\\.)*+)"'
    rf"(?:\^\^{_IRI}|@({TAG_PATTERN}))?){_GAP}(?:\.|(?=\}}))"
    rf"|(INSERT|DELETE) DATA{_GAP}\{{|GRAPH{_GAP}{_IRI}{_GAP}\{{|([}};]|\Z))"
)


class Operation(NamedTuple):
    """One `INSERT DATA` or `DELETE DATA`."""

    inserts: bool
    quads: list[Quad]


def read_update(text: str, predicate: Term | None = None) -> list[Operation]:
    """An update's operations in order, in linear time. Raises ValueError with the cause.

    Given a predicate, the quads with another may be left out; they are checked all the same.
    """
    if len(text) > MAX_UPDATE_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_UPDATE_LENGTH:,} characters")
    operations = _read_plain(text, predicate)
    if operations is None:
        return [Operation(*operation) for operation in read_any_spelling(text)]
    return operations


def is_plain(text: str) -> bool:
    """Whether an update is readable and spells out every term, so that a text search can judge it."""
    return "\\u" not in text and "\\U" not in text and bool(_read_plain(text, "-"))


def _read_plain(text: str, predicate: Term | None) -> list[Operation] | None:
    """The quick way, for the one spelling that OCDM writers use; None for any other."""
    operations: list[Operation] = []
    quads: list[Quad] = []
    depth, position, graph = 0, 0, DEFAULT_GRAPH
    while token := _PLAIN_TOKEN.match(text, position):
        s, p, o, lexical, datatype, language, verb, name, mark = token.groups()
        position = token.end()
        if s and depth:
            if predicate and p != predicate and "\\" not in (lexical or ""):
                continue
            try:
                quads.append((s, p, o or literal(unescape(lexical), datatype, language), graph))
            except ValueError:
                return None
        elif verb and depth == 0:
            depth, quads = 1, []
            operations.append(Operation(verb == "INSERT", quads))
        elif name and depth == 1:
            depth, graph = 2, name
        elif mark == "}" and depth:
            depth, graph = depth - 1, DEFAULT_GRAPH
        elif mark == "" and depth == 0:
            return operations
        elif mark != ";" or depth:
            return None
    return None


def write_update(removed: Iterable[Block], added: Iterable[Block], line_break: str = " ") -> str:
    """SPARQL that deletes and then inserts, with absolute IRIs."""
    operations = []
    for verb, blocks in (("DELETE", removed), ("INSERT", added)):
        texts = []
        for graph, entries in blocks:
            cut = len(graph) + 1
            triples = line_break.join([entry[cut:] for entry in entries])
            texts.append(f"GRAPH {graph} {{{line_break}{triples}{line_break}}}" if graph else triples)
        if texts:
            operations.append(f"{verb} DATA {{{line_break}{line_break.join(texts)}{line_break}}}")
    return f" ;{line_break}".join(operations)
