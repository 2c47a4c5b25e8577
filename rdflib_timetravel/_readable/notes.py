"""Release notes: a delta sorted into what the editor of a vocabulary wants to know, and that as JSON."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import rdflib
from rdflib import OWL, RDF, Literal, URIRef

from rdflib_timetravel._archive.formats import json_term
from rdflib_timetravel._readable.entity_diffs import EntityDiff
from rdflib_timetravel._readable.names import LABEL_PREDICATES, Names
from rdflib_timetravel._readable.statements import Blank, Collection, Property, Statement, Value
from rdflib_timetravel._timelines.timeline import Node

_DEPRECATED_TYPES = (OWL.DeprecatedClass, OWL.DeprecatedProperty)


class Relabelling(NamedTuple):
    """One label of an entity, replaced by another in the same language."""

    entity: URIRef
    predicate: Node
    before: Literal
    after: Literal


@dataclass
class ReleaseNotes:
    """Each changed statement is in exactly one of these lists."""

    #: The entities that had no triples before.
    added: list[EntityDiff] = field(default_factory=list)
    #: The entities that have no triples left.
    removed: list[EntityDiff] = field(default_factory=list)
    #: The entities that were marked as deprecated, each with all else that changed in it.
    deprecated: list[EntityDiff] = field(default_factory=list)
    relabelled: list[Relabelling] = field(default_factory=list)
    changed: list[EntityDiff] = field(default_factory=list)

    def add_change(self, entity: URIRef, diff: EntityDiff) -> None:
        """Sort an entity's changes into new labels and the rest."""
        relabellings, rest = _take_relabellings(entity, diff)
        self.relabelled += relabellings
        if rest.removed or rest.added:
            self.changed.append(rest)


def release_notes(diffs: Iterable[EntityDiff], before: rdflib.Graph, after: rdflib.Graph) -> ReleaseNotes:
    """Sort the changes between two states."""
    notes = ReleaseNotes()
    for diff in diffs:
        entity = diff.entity
        if not isinstance(entity, URIRef):
            notes.changed.append(diff)
        elif not diff.removed and _is_absent(entity, diff.added, before):
            notes.added.append(diff)
        elif not diff.added and _is_absent(entity, diff.removed, after):
            notes.removed.append(diff)
        elif any(map(deprecates, diff.added)) and not is_deprecated(entity, before):
            notes.deprecated.append(diff)
        else:
            notes.add_change(entity, diff)
    return notes


def deprecates(statement: Statement) -> bool:
    """Whether a statement marks its entity as deprecated."""
    return not statement.annotations and _is_deprecation(statement.predicate, statement.value)


def _is_deprecation(predicate: object, value: object) -> bool:
    if predicate == OWL.deprecated:
        return isinstance(value, Literal) and str(value) in {"true", "1"}
    return predicate == RDF.type and value in _DEPRECATED_TYPES


def is_deprecated(entity: URIRef, graph: rdflib.Graph) -> bool:
    return any(_is_deprecation(predicate, value) for predicate, value in graph.predicate_objects(entity))


def _is_absent(entity: URIRef, changed: Sequence[Statement], graph: rdflib.Graph) -> bool:
    """Whether the entity has no triples on this side of a change that gave or took some."""
    has_own_triples = any(not statement.annotations for statement in changed)
    return has_own_triples and (entity, None, None) not in graph


def _take_relabellings(entity: URIRef, diff: EntityDiff) -> tuple[list[Relabelling], EntityDiff]:
    """The labels that were replaced one for one, and the rest of the changes."""
    old_labels, new_labels = _labels(diff.removed), _labels(diff.added)
    relabellings = []
    taken = []
    for key in sorted(old_labels.keys() & new_labels.keys(), key=str):
        old, new = old_labels[key], new_labels[key]
        if len(old) == len(new) == 1:
            relabellings.append(Relabelling(entity, key.predicate, old[0], new[0]))
            taken += [Statement(key.predicate, label, key.graph) for label in (*old, *new)]
    rest = replace(
        diff,
        removed=tuple(statement for statement in diff.removed if statement not in taken),
        added=tuple(statement for statement in diff.added if statement not in taken),
    )
    return relabellings, rest


class _LabelKey(NamedTuple):
    predicate: Node
    language: str | None
    datatype: URIRef | None
    graph: Node | None


def _labels(statements: Iterable[Statement]) -> dict[_LabelKey, list[Literal]]:
    labels = defaultdict(list)
    for statement in statements:
        predicate, value = statement.predicate, statement.value
        if (
            predicate
            and predicate in LABEL_PREDICATES
            and isinstance(value, Literal)
            and not statement.annotations
        ):
            labels[_LabelKey(predicate, value.language, value.datatype, statement.graph)].append(value)
    return labels


def to_json(notes: ReleaseNotes, names: Names, start: str, end: str, warnings: Sequence[str] = ()) -> str:
    """The notes for programs. A term is written as in SPARQL's JSON results."""
    document: dict[str, Any] = {
        "from": start,
        "to": end,
        "added": [_entity(diff, names) for diff in notes.added],
        "removed": [_entity(diff, names) for diff in notes.removed],
        "deprecated": [_entity(diff, names) for diff in notes.deprecated],
        "relabelled": [_relabelling(change) for change in notes.relabelled],
        "changed": [_entity(diff, names) for diff in notes.changed],
    }
    if warnings:
        document["warnings"] = warnings
    return json.dumps(document, ensure_ascii=False, indent=2) + "\n"


def _entity(diff: EntityDiff, names: Names) -> dict[str, Any]:
    entity = diff.entity
    return {
        "entity": entity,
        "label": names.label(entity) if isinstance(entity, URIRef) else None,
        "removed": sorted(map(_statement, diff.removed), key=json.dumps),
        "added": sorted(map(_statement, diff.added), key=json.dumps),
    }


def _relabelling(change: Relabelling) -> dict[str, Any]:
    return {
        "entity": change.entity,
        "predicate": change.predicate,
        "language": change.after.language,
        "before": str(change.before),
        "after": str(change.after),
    }


def _statement(statement: Statement) -> dict[str, Any]:
    fields: dict[str, Any] = {"predicate": statement.predicate, "object": _value(statement.value)}
    if statement.graph is not None:
        fields["graph"] = statement.graph
    if statement.annotations:
        fields["annotations"] = [_property(item) for item in statement.annotations]
    return fields


def _property(item: Property) -> dict[str, Any]:
    return {"predicate": item.predicate, "object": _value(item.value)}


def _value(value: Value) -> dict[str, Any]:
    if isinstance(value, Blank):
        return {"type": "bnode", "properties": [_property(item) for item in value.properties]}
    if isinstance(value, Collection):
        return {"type": "list", "items": [_value(item) for item in value.items]}
    return json_term(value)
