"""Choosing a format for an answer, and writing the answer in it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

import mimeparse  # type: ignore[import-untyped]
import rdflib

from rdflib_timetravel._archive import formats
from rdflib_timetravel.server._exchanges import RefusalError, WebReply

_RESULTS_JSON = "application/sparql-results+json"
_RESULTS_XML = "application/sparql-results+xml"

# In each table, an earlier format is preferred to a later one.
ROW_FORMATS = {
    _RESULTS_JSON: formats.json_lines,
    _RESULTS_XML: formats.xml_lines,
    "text/csv": formats.csv_lines,
    "text/tab-separated-values": formats.tsv_lines,
    "application/json": formats.json_lines,
    "application/xml": formats.xml_lines,
}
RDF_FORMATS = {
    "text/turtle": "turtle",
    "application/n-triples": "nt",
    "application/ld+json": "json-ld",
    "application/rdf+xml": "xml",
}

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def negotiate(accept: str | None, offered: Iterable[str]) -> str:
    """The offered media type that an Accept header ranks highest."""
    media_types = list(offered)
    if accept is None:
        return media_types[0]
    try:
        # mimeparse breaks a tie in favour of the last.
        chosen: str = mimeparse.best_match(media_types[::-1], accept.lower())
    except ValueError:
        raise RefusalError(HTTPStatus.BAD_REQUEST, "the Accept header is malformed") from None
    if not chosen:
        raise RefusalError(HTTPStatus.NOT_ACCEPTABLE, f"this answer comes as one of {', '.join(media_types)}")
    return chosen


def rows_reply(columns: Sequence[str], rows: formats.Rows, media_type: str) -> WebReply:
    return _reply("".join(ROW_FORMATS[media_type](columns, rows)), media_type)


def boolean_reply(answer: bool, media_type: str) -> WebReply:
    """The answer to an ASK. CSV and TSV have no form for one, so there it is a table of one cell."""
    if media_type.endswith("json"):
        return _reply(json.dumps({"head": {}, "boolean": answer}) + "\n", media_type)
    if media_type.endswith("xml"):
        return _reply(
            f"{formats.XML_START}<head/><boolean>{json.dumps(answer)}</boolean></sparql>\n", media_type
        )
    return rows_reply(["answer"], [[rdflib.Literal(answer)]], media_type)


def rdf_reply(triples: Iterable[Any], prefixes: Mapping[str, Any], media_type: str) -> WebReply:
    graph = rdflib.Graph(bind_namespaces="none")
    for prefix, namespace in prefixes.items():
        graph.bind(prefix, namespace, override=True)
    for subject, predicate, value in triples:
        graph.add((subject, predicate, formats.exact(value)))
    try:
        return _reply(graph.serialize(format=RDF_FORMATS[media_type]), media_type)
    except Exception as error:  # rdflib raises a bare Exception for an IRI that a syntax cannot hold
        raise RefusalError(
            HTTPStatus.NOT_ACCEPTABLE, f"this answer cannot be written as {media_type}: {error}"
        ) from error


def _reply(body: str, media_type: str) -> WebReply:
    if media_type.endswith("xml") and _NOT_IN_XML.search(body):
        raise RefusalError(
            HTTPStatus.NOT_ACCEPTABLE, "this answer has a character that XML cannot hold; ask for JSON"
        )
    return WebReply(media_type=media_type, body=body)
