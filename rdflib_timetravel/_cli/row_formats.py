"""Rows on standard output, in the format that was asked for."""

import sys
from collections.abc import Iterable, Sequence
from itertools import chain, islice

import click

from rdflib_timetravel._archive.formats import csv_lines, json_lines, to_cell, tsv_lines
from rdflib_timetravel._cli.tables import print_table
from rdflib_timetravel._cli.terminal import on_terminal, tracked, write
from rdflib_timetravel._readable.names import Names

_WRITERS = {"csv": csv_lines, "tsv": tsv_lines, "json": json_lines}
FORMATS = ("table", *_WRITERS)

format_option = click.option(
    "--format", "form", type=click.Choice(FORMATS), help="[default: for people; tsv in a pipe]"
)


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
