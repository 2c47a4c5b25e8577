"""The names that OCDM uses, and how provenance is told from data."""

import re
from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import Quad, Term

_PROV = "http://www.w3.org/ns/prov#"
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

TYPE = RDF + "type"
PROV_ENTITY = _PROV + "Entity"
SPECIALIZATION_OF = _PROV + "specializationOf"
GENERATED_AT = _PROV + "generatedAtTime"
INVALIDATED_AT = _PROV + "invalidatedAtTime"
DERIVED_FROM = _PROV + "wasDerivedFrom"
ATTRIBUTED_TO = _PROV + "wasAttributedTo"
PRIMARY_SOURCE = _PROV + "hadPrimarySource"
DESCRIPTION = "http://purl.org/dc/terms/description"
HAS_UPDATE = "https://w3id.org/oc/ontology/hasUpdateQuery"
NAME = "http://xmlns.com/foaf/0.1/name"

#: Starts the names that are our own, and no part of OCDM.
NAMESPACE = "urn:rdflib-timetravel:"
#: Marks the snapshot of an erasure. Its object is the predicate whose values went, or `WHOLE_ENTITY`.
ERASED = NAMESPACE + "erased"
WHOLE_ENTITY = NAMESPACE + "everything"

PROVENANCE_GRAPH_END = "/prov/"

# Snapshots, and the activities, roles and agents that the 2018 corpus keeps beside them.
_RECORD = re.compile(r"/prov/(?:se|ca|cr|pa)/[0-9]+$")
_MOST_DIGITS = 18


class SnapshotName(NamedTuple):
    """The parts of a name of the form `<entity>/prov/se/N`."""

    entity: Term
    number: int


def snapshot_name(entity: Term, number: int) -> Term:
    return f"{entity}/prov/se/{number}"


def entity_in_name(snapshot: Term) -> Term | None:
    """The entity that a numbered snapshot is named after; None for any other name."""
    entity, found, number = snapshot.rpartition("/prov/se/")
    if found and number.isdigit() and number.isascii() and len(number) <= _MOST_DIGITS:
        return entity
    return None


def number_in_name(snapshot: Term) -> int | None:
    """The N of a name of the form `<entity>/prov/se/N`; None for any other name."""
    _, found, number = snapshot.rpartition("/prov/se/")
    if found and number.isdigit() and number.isascii() and len(number) <= _MOST_DIGITS:
        return int(number)
    return None


def split_snapshot_name(snapshot: Term) -> SnapshotName | None:
    """The parts of a numbered snapshot's name; None for any other name."""
    entity, number = entity_in_name(snapshot), number_in_name(snapshot)
    if entity is None or number is None:
        return None
    return SnapshotName(entity, number)


def is_provenance(quad: Quad) -> bool:
    """Whether a quad's graph or subject is named as OCDM names provenance."""
    subject, _, _, graph = quad
    if graph.endswith(PROVENANCE_GRAPH_END):
        return True
    return "/prov/" in subject and _RECORD.search(subject) is not None
