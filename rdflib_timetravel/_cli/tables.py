"""Rows as a table for people."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rdflib_timetravel._cli.terminal import one_line, write
from rdflib_timetravel._readable.names import Names

_GAP = 3
# Prose that is wrapped into a narrower column than this is hard to read.
_NARROWEST_PROSE = 20
_COLOURS = {"added": "green", "removed": "red"}


class _Row(NamedTuple):
    texts: list[str]
    style: str


def print_table(columns: Sequence[str], values: Iterable[Sequence[object]], names: Names) -> None:
    """A table or, where one would have to break words to fit, a list of records."""
    rows = []
    for row in values:
        texts = [one_line(names.bare(value)) for value in row]
        rows.append(_Row(texts, _style(columns, row)))
    out = console()
    widths = _widths([list(columns), *[row.texts for row in rows]], out.width)
    if widths is None and rows:
        _print_records(columns, rows)
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(columns):
        table.add_column(Text(name), overflow="fold", width=widths[position] if widths else None)
    for texts, style in rows:
        table.add_row(*map(Text, texts), style=style)
    out.print(table)
    if not rows:
        write("(no rows)\n")


def _style(columns: Sequence[str], row: Sequence[object]) -> str:
    """The colour of a row that was added or removed. A query's own values are terms, not plain text."""
    change = dict(zip(columns, row, strict=True)).get("change")
    if type(change) is str:
        return _COLOURS.get(change, "")
    return ""


def _widths(rows: Sequence[Sequence[str]], available: int) -> list[int] | None:
    """A width for each column, such that no word is broken; None if the words do not fit."""
    widest = []
    widths = []
    for texts in zip(*rows, strict=True):
        widest.append(max(map(cell_len, texts)))
        longest_word = max(cell_len(word) for text in texts for word in text.split(" "))
        widths.append(max(longest_word, min(widest[-1], _NARROWEST_PROSE)))
    spare = available - sum(widths) - _GAP * (len(widths) - 1)
    if spare < 0:
        return None
    while spare and widths != widest:
        wrapped = [position for position, width in enumerate(widths) if width < widest[position]]
        widths[min(wrapped, key=widths.__getitem__)] += 1
        spare -= 1
    return widths


def _print_records(columns: Sequence[str], rows: Iterable[_Row]) -> None:
    out = console()
    width = max(map(cell_len, columns))
    for number, (texts, style) in enumerate(rows):
        if number:
            write("\n")
        for name, text in zip(columns, texts, strict=True):
            if text:
                out.print(Text.assemble((name.ljust(width), "bold"), "  ", (text, style)), soft_wrap=True)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Let the error through, since rich would exit with a status of its own."""
        raise BrokenPipeError


def console() -> Console:
    """A console on standard output."""
    return _Console(markup=False, emoji=False, highlight=False)
