"""Results as text and as HTML tables."""

import html
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import islice

from rdflib.term import Node

from rdflib_timetravel._ocdm.terms import from_node, is_iri, quote, spell
from rdflib_timetravel._ocdm.times import to_text

MAX_ROWS = 200


def cell(value: object) -> str:
    """A value as people read it: a term as in N-Triples, a time as in ISO 8601, and None as nothing."""
    if isinstance(value, Node):
        term = from_node(value)
        return f"<{quote(term)[1:-1]}>" if is_iri(term) else spell(term)
    if isinstance(value, datetime):
        return to_text(value)
    if isinstance(value, tuple):
        return " ".join([cell(part) for part in value if part is not None])
    return "" if value is None else str(value)


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first rows as a table, with classes that stop a notebook from typesetting dollar signs."""

    def line(tag: str, values: Sequence[object]) -> str:
        texts = (html.escape(cell(value)) for value in values)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left;white-space:pre-wrap">{text}</{tag}>' for text in texts)
            + "</tr>"
        )

    shown = list(islice(rows, MAX_ROWS + 1))
    note = f"<caption>The first {MAX_ROWS} rows</caption>" if len(shown) > MAX_ROWS else ""
    body = "".join(line("td", row) for row in shown[:MAX_ROWS])
    head = f"<thead>{line('th', header)}</thead>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{note}{head}<tbody>{body}</tbody></table>'
