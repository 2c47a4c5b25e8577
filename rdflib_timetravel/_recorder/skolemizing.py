"""Blank nodes, which an OCDM update cannot name."""

import hashlib
from collections.abc import Collection
from typing import NamedTuple, NoReturn

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE, content_labels
from rdflib_timetravel._ocdm.terms import Quad, Term


class Skolemized(NamedTuple):
    quads: list[Quad]
    #: The IRI that stands for each blank node.
    iris: dict[Term, Term]


def skolemize(quads: Collection[Quad], attempt: int = 0) -> Skolemized:
    """Give blank nodes the IRIs that the converter would give them. A later attempt gives other IRIs."""
    iris = {}
    for node, label in content_labels(quads).items():
        if attempt:
            digest = hashlib.sha256(f"{label} {attempt}".encode()).hexdigest()
            iris[node] = f"{SKOLEM_BASE}b{digest[: len(label) - 1]}"
        else:
            iris[node] = SKOLEM_BASE + label
    renamed = [(iris.get(s, s), p, iris.get(o, o), iris.get(g, g)) for s, p, o, g in quads]
    return Skolemized(renamed, iris)


def refuse_stored_blank_node(quad: Quad) -> NoReturn:
    raise UsageError(
        f"cannot record a change to {' '.join(quad).strip()[:300]!r}: it has one of the store's own blank nodes, "
        "which no update can name. Replace those by IRIs before recording, as Graph.skolemize() does"
    )
