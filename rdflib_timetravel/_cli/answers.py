"""Rows and RDF on standard output, in the format that was asked for."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import click
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.serializer import Serializer

from rdflib_timetravel._archive.formats import cell, csv_lines, exact, json_lines, to_cell, tsv_lines
from rdflib_timetravel._cli.tables import print_table
from rdflib_timetravel._cli.terminal import on_terminal, tracked, working, write
from rdflib_timetravel._readable.names import Names

_WRITERS = {"csv": csv_lines, "tsv": tsv_lines, "json": json_lines}
FORMATS = ("table", *_WRITERS)

format_option = click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: for people; tsv in a pipe]"
)
_WITH_GRAPHS = {"trig", "nquads", "trix", "json-ld", "hext", "patch"}
_LINE_BY_LINE = {"nt", "ntriples", "nt11", "nquads"}


def is_table(form: str | None) -> bool:
    """Whether rows in this format are for people. By default they are so on a terminal."""
    return form == "table" or (form is None and on_terminal())


def write_rows(
    columns: Sequence[str], rows: Iterable[Sequence[object]], form: str | None, names: Names
) -> None:
    """Write rows of rdflib terms, times and text. By default a table on a terminal, and TSV in a pipe."""
    rows = tracked("Reading", rows)
    if is_table(form):
        print_table(columns, rows, names)
        return
    cells = ([to_cell(value) for value in row] for row in rows)
    # The first row is read before anything is written, so that an early error leaves no header behind.
    first = list(islice(cells, 1))
    for text in _WRITERS[form or "tsv"](columns, chain(first, cells)):
        write(text)


def stream_rows(columns: Sequence[str], rows: Iterable[Sequence[object]], form: str) -> None:
    """Write each row of CSV or TSV as soon as it comes."""
    cells = ([to_cell(value) for value in row] for row in rows)
    for text in _WRITERS[form](columns, cells):
        write(text)
        sys.stdout.flush()


def one_cell(nodes: Sequence[str]) -> str | None:
    """Any number of IRIs as one value of a row."""
    if len(nodes) > 1:
        return " ".join(nodes)
    return nodes[0] if nodes else None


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
