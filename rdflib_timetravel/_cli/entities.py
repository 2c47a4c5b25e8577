"""Entities as users type them."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import click
from rdflib import Literal, URIRef

from rdflib_timetravel._archive.archive import Archive
from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel._ocdm.terms import is_writable, quote
from rdflib_timetravel._readable.names import LABEL_PREDICATES, PREFIX, PREFIXED_NAME, SKOS_XL

_DECLARATION = re.compile(rf"\s*({PREFIX})\s*(?::?\s*=|:\s|:(?=<))\s*<?(.*?)>?\s*")


def read_prefixes(declarations: Iterable[str]) -> dict[str, str]:
    """The prefixes that were given as NAME=IRI."""
    prefixes = {}
    for declaration in declarations:
        match = _DECLARATION.fullmatch(declaration)
        if match is None or not is_writable(match[2]):
            raise click.UsageError(
                f"--prefix takes NAME=IRI, such as ex=https://example.org/, not {declaration!r}"
            )
        prefixes[match[1]] = match[2]
    return prefixes


def entities_labelled(archive: Archive, text: str, at: str | None) -> list[URIRef]:
    """The entities that have this label at a moment, in any language; or else those that ever had it.

    Case counts only where it tells two labels apart.
    """
    query = _label_query("?label")
    found = _holders(archive.at(at).query(query), text)
    return found or _holders([span.row for span in archive.query_versions(query).spans()], text)


def entities_labelled_exactly(archive: Archive, text: str, at: str | None) -> list[URIRef]:
    """The entities with this very label, in English or in no language. An endpoint need not list all labels."""
    graph = archive.at(at)
    rows: list[Any] = []
    for label in (quote(text), f"{quote(text)}@en"):
        rows += graph.query(_label_query(label))
    return _named(row[0] for row in rows)


def _label_query(label: str) -> str:
    patterns = [f"?entity <{predicate}> {label}" for predicate in LABEL_PREDICATES]
    patterns.append(f"?form <{SKOS_XL.literalForm}> {label} . ?entity <{SKOS_XL.prefLabel}> ?form")
    return "SELECT ?entity ?label { { " + " } UNION { ".join(patterns) + " } }"


def _holders(rows: Iterable[Any], text: str) -> list[URIRef]:
    labels = [(entity, _tidied(label)) for entity, label in rows if isinstance(label, Literal)]
    wanted = _tidied(text)
    exact = _named(entity for entity, label in labels if label == wanted)
    return exact or _named(entity for entity, label in labels if label.casefold() == wanted.casefold())


def _named(nodes: Iterable[object]) -> list[URIRef]:
    return sorted({node for node in nodes if isinstance(node, URIRef) and not is_anonymous(node)})


def _tidied(label: str) -> str:
    return unicodedata.normalize("NFC", " ".join(label.split()))


def describe_unlabelled(text: str) -> str:
    """Say that some text is neither the name nor the label of an entity."""
    if os.path.exists(text):  # noqa: PTH110 - Path.exists raises on a name that is too long
        return f"{text} is a file or a folder, not an entity; to read only that, give --path {text}"
    return (
        "the entity must be an absolute IRI, a prefixed name such as :Person, an identifier such as "
        f"GO:0008150, or a label; nothing is labelled {text!r}"
    )


def describe_unknown(iri: str, prefixes: Mapping[str, str]) -> str:
    """Say that a history has no such entity, and that a prefix may be the cause."""
    message = f"<{iri}> is unknown: this history has no such entity"
    match = PREFIXED_NAME.fullmatch(iri)
    if match and match[1] not in {*prefixes, "urn", "mailto", "tag"}:
        message += f"; if {match[1]}: is a prefix, declare it with --prefix {match[1]}=IRI"
    return message
