"""RDF on standard output. It is apart from the rows, whose tables are slow to import."""

from collections.abc import Iterable, Mapping
from typing import Any

import click
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.serializer import Serializer

from rdflib_timetravel._archive.formats import cell, exact
from rdflib_timetravel._cli.terminal import tracked, working, write

_WITH_GRAPHS = {"trig", "nquads", "trix", "json-ld", "hext", "patch"}
_LINE_BY_LINE = {"nt", "ntriples", "nt11", "nquads"}


def check_syntax(syntax: str) -> str:
    known = sorted(plugin.name for plugin in rdflib.plugin.plugins(kind=Serializer) if "/" not in plugin.name)
    if syntax not in known:
        raise click.UsageError(f"the format of RDF must be one of {', '.join(known)}, not {syntax!r}")
    return syntax


def keeps_graphs(syntax: str) -> bool:
    return syntax in _WITH_GRAPHS


def write_rdf(statements: Iterable[tuple[Any, ...]], syntax: str, prefixes: Mapping[str, str]) -> int:
    """Write triples or quads, and count them. The line formats stream; the others need all in memory."""
    count = 0
    if syntax in _LINE_BY_LINE:
        for statement in tracked("Reading", statements):
            count += 1
            terms = tuple(node for node in statement if node != DATASET_DEFAULT_GRAPH_ID)
            write(cell(terms) + " .\n")
        return count
    copy: Any = rdflib.Dataset() if keeps_graphs(syntax) else rdflib.Graph()
    for prefix, namespace in prefixes.items():
        copy.bind(prefix, namespace, replace=True)
    with working("Reading") as step:
        for subject, predicate, value, *graph in statements:
            step()
            count += 1
            copy.add((subject, predicate, exact(value), *graph))
        text = _serialize(copy, syntax)
    write(text.rstrip("\n") + "\n")
    return count


def _serialize(graph: rdflib.Graph, syntax: str) -> str:
    if syntax == "patch":
        return graph.serialize(format=syntax, operation="add")
    text = graph.serialize(format=syntax)
    if syntax == "trix":
        # This serializer shows rdflib's own name for the default graph.
        return text.replace(f"    <uri>{DATASET_DEFAULT_GRAPH_ID}</uri>\n", "")
    return text
