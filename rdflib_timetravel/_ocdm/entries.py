"""Quads on their way out. Each is spelt once, and is then compared, sorted and written as one string."""

import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import IRI_PATTERN, XSD_STRING, Quad, is_iri, is_literal, spell

#: `<graph> <s> <p> <o> .`, with nothing before the first space for the default graph. Sorting groups them
#: by graph and then by subject.
Entry: TypeAlias = str
#: A graph as it is spelt in an entry, and some entries in it, in order.
Block: TypeAlias = tuple[str, list[Entry]]

_IRI = f"<{IRI_PATTERN}>"
_STRING = r'"(?:[^"\\\x00-\x1f\x7f\x85\u2028\u2029]++|\\["nrt])*+"'
_SUFFIX = rf"\^\^(?!<{re.escape(XSD_STRING)}>){_IRI}|@[a-z]++(?:-[a-z0-9]++)*+"
#: A line of N-Quads that has no blank node and is spelt as we would spell it: its triple, then any graph.
OUR_SPELLING = re.compile(rf"({_IRI} {_IRI} (?:{_IRI}|{_STRING}(?:{_SUFFIX})?)) (?:({_IRI}) )?\.")


def to_entry(quad: Quad) -> Entry:
    s, p, o, g = quad
    if is_literal(s) or is_literal(g) or not is_iri(p):
        raise UsageError(f"not RDF: a literal or a blank node is out of place in {' '.join(quad)[:300]!r}")
    return f"{g and spell(g)} {spell(s)} {spell(p)} {spell(o)} ."


def to_nquads(entries: Iterable[Entry]) -> Iterator[str]:
    """Entries as lines of N-Quads, in order."""
    for (graph,), group in runs(entries, 1):
        cut, end = len(graph) + 1, f"{graph} .\n".lstrip()
        yield from (entry[cut:-1] + end for entry in group)


def to_blocks(quads: Iterable[Quad]) -> list[Block]:
    return [(graph, group) for (graph,), group in runs(map(to_entry, quads), 1)]


def runs(entries: Iterable[Entry], width: int) -> Iterator[tuple[list[str], list[Entry]]]:
    """The entries in order, grouped by their graph, or for a width of 2 by their graph and subject."""
    ordered, start = sorted(entries), 0
    while start < len(ordered):
        key = ordered[start].split(" ", width)[:width]
        end = bisect(ordered, " ".join(key) + "!", start)  # "!" is the character after the space
        yield key, ordered[start:end]
        start = end
