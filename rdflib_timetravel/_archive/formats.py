"""Answers as text: for people, as HTML tables, and in the W3C's SPARQL result formats."""

import csv
import html
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, TypeAlias
from xml.sax.saxutils import escape, quoteattr

from rdflib import XSD, BNode, Literal, URIRef
from rdflib.term import Node

from rdflib_timetravel._ocdm.terms import from_node, is_iri, quote, spell
from rdflib_timetravel._ocdm.times import to_text

MAX_ROWS = 200
Cell: TypeAlias = URIRef | BNode | Literal | None
Rows: TypeAlias = Iterable[Sequence[Cell]]

XML_START = (
    '<?xml version="1.0" encoding="utf-8"?>\n<sparql xmlns="http://www.w3.org/2005/sparql-results#">\n'
)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_INTEGER = re.compile(r"-?[0-9]+")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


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


def to_cell(value: object) -> Cell:
    """A term as it is, and a time or another Python value as a literal."""
    if value is None or isinstance(value, URIRef | BNode | Literal):
        return value
    if isinstance(value, datetime):
        return Literal(to_text(value), datatype=XSD.dateTime, normalize=False)
    return Literal(value)


def columns_before(ours: Sequence[str], variables: Sequence[str]) -> list[str]:
    """Our columns and then a query's. One of ours gains an underscore if the query has taken its name."""
    columns = []
    for name in ours:
        free = name
        while free in variables:
            free = f"_{free}"
        columns.append(free)
    return [*columns, *variables]


def _is_formula(text: str) -> bool:
    """Whether a spreadsheet would run this rather than show it."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def csv_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    """CSV, with an apostrophe before any text that a spreadsheet would run."""
    yield _csv_line(columns)
    for row in rows:
        yield _csv_line(map(_csv_field, row))


def _csv_line(fields: Iterable[str]) -> str:
    line = io.StringIO(newline="")
    csv.writer(line).writerow(fields)
    return line.getvalue()


def _csv_field(node: Cell) -> str:
    if node is None:
        return ""
    if isinstance(node, BNode):
        return f"_:{node}"
    if _is_formula(node):
        return f"'{node}"
    return str(node)


def tsv_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    """TSV, which keeps each term exactly."""
    yield "\t".join(f"?{column}" for column in columns) + "\n"
    for row in rows:
        yield "\t".join(map(_tsv_field, row)) + "\n"


def _tsv_field(node: Cell) -> str:
    if not isinstance(node, Literal):
        return cell(node)
    if node.datatype == XSD.integer and _INTEGER.fullmatch(node):
        return str(node)
    spelt = cell(node)
    if _is_formula(node) and spelt[1] != "\\":
        # With its first character escaped it is the same term, but no longer a formula.
        return f'"\\u{ord(spelt[1]):04X}{spelt[2:]}'
    return spelt


def json_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    """SPARQL results in JSON, one row to a line."""
    head = json.dumps({"vars": list(columns)})
    yield f'{{"head": {head}, "results": {{"bindings": ['
    separator = "\n"
    for row in rows:
        terms = {name: json_term(node) for name, node in zip(columns, row, strict=True) if node is not None}
        yield separator + json.dumps(terms, ensure_ascii=False)
        separator = ",\n"
    yield "\n]}}\n"


def json_term(node: URIRef | BNode | Literal) -> dict[str, str]:
    if isinstance(node, BNode):
        return {"type": "bnode", "value": str(node)}
    if isinstance(node, URIRef):
        return {"type": "uri", "value": str(node)}
    term = {"type": "literal", "value": str(node)}
    if node.datatype:
        term["datatype"] = str(node.datatype)
    if node.language:
        term["xml:lang"] = node.language
    return term


def xml_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    """SPARQL results in XML, one row to a line."""
    variables = "".join(f"<variable name={quoteattr(name)}/>" for name in columns)
    yield f"{XML_START}<head>{variables}</head>\n<results>\n"
    for row in rows:
        yield "<result>"
        for name, node in zip(columns, row, strict=True):
            if node is not None:
                yield f"<binding name={quoteattr(name)}>{_xml_term(node)}</binding>"
        yield "</result>\n"
    yield "</results>\n</sparql>\n"


def _xml_term(node: URIRef | BNode | Literal) -> str:
    # An XML parser would turn a bare carriage return into a line feed.
    text = escape(str(node), {"\r": "&#13;"})
    if isinstance(node, BNode):
        return f"<bnode>{text}</bnode>"
    if isinstance(node, URIRef):
        return f"<uri>{text}</uri>"
    if node.datatype:
        return f"<literal datatype={quoteattr(str(node.datatype))}>{text}</literal>"
    if node.language:
        return f"<literal xml:lang={quoteattr(node.language)}>{text}</literal>"
    return f"<literal>{text}</literal>"


class _ExactNumber(Literal):
    """A number that is written in full. rdflib's Turtle shorthand rounds a double to seven digits."""

    __slots__ = ()

    def _literal_n3(self, use_plain: bool = False, qname_callback: Any = None) -> str:  # noqa: ARG002
        return super()._literal_n3(False, qname_callback)


def exact(node: Any) -> Any:
    """The same term, in a form that rdflib's serializers do not round."""
    if isinstance(node, Literal) and node.datatype in {XSD.double, XSD.decimal}:
        return _ExactNumber(str(node), datatype=node.datatype, normalize=False)
    return node
