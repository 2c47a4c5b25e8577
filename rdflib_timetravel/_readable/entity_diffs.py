"""A delta, entity by entity."""

from collections import Counter
from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Any

import rdflib
from rdflib import RDF

from rdflib_timetravel._archive.results import Delta, Quad
from rdflib_timetravel._ocdm.blank_labels import structures_in
from rdflib_timetravel._ocdm.skolem import is_anonymous, to_blank
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, from_node
from rdflib_timetravel._readable.statements import Statement, flat_statements, nested_statements
from rdflib_timetravel._timelines.timeline import Node

_BySubject = dict[Node | None, list[Statement]]

# Copies beyond this many show as changes. The search must end, since other writers' labels match no number.
_MOST_COPIES = 200


@dataclass(frozen=True)
class EntityDiff:
    """The statements that one entity lost and gained."""

    #: None gathers the blank nodes that hang from no entity.
    entity: Node | None
    removed: tuple[Statement, ...]
    added: tuple[Statement, ...]

    def net(self) -> "EntityDiff":
        """The same, without the statements that are on both sides."""
        return EntityDiff(self.entity, _without(self.removed, self.added), _without(self.added, self.removed))


def by_entity(delta: Delta, before: rdflib.Graph, after: rdflib.Graph) -> list[EntityDiff]:
    """A delta with its blank nodes nested, in order of IRI.

    The graphs are the states on either side. They are read only where the delta holds part of a structure.
    """
    delta = without_copies(delta)
    removed, added = set(delta.removed), set(delta.added)
    for node, graph_name in _loose_ends(delta.removed) | _loose_ends(delta.added):
        old, new = set(_structure(before, node, graph_name)), set(_structure(after, node, graph_name))
        if not (old <= delta.removed and new <= delta.added):
            removed |= old
            added |= new
    lost, gained = nested_statements(removed), nested_statements(added)
    differences = []
    pairs = _pair(lost, gained)
    for diff in pairs:
        net = diff.net()
        if net.removed or net.added:
            differences.append(net)
    # A change to nothing but the sharing of blank nodes must not pass for no change.
    return differences or pairs


def without_copies(delta: Delta) -> Delta:
    """A delta without the second and later copies of a structure of blank nodes.

    Two files that state the same restriction give two copies of it, and it holds for as long as one does.
    """
    return Delta(delta.added - _later_copies(delta.added), delta.removed - _later_copies(delta.removed))


def _later_copies(quads: Set[Quad]) -> set[Quad]:
    """A blank node's label is made from its structure and the number of its copy, so that number can be found."""
    by_terms = {}
    for quad in quads:
        subject, _, value, _ = quad
        if is_anonymous(subject) or is_anonymous(value):
            s, p, o, g = (to_blank(from_node(node)) if node is not None else DEFAULT_GRAPH for node in quad)
            by_terms[s, p, o, g] = quad
    copies: set[Quad] = set()
    for structure in structures_in(by_terms):
        node, label = next(iter(structure.labels.items()))
        one_node = structure._replace(labels={node: label})
        for copy in range(1, _MOST_COPIES):
            if f"_:{one_node.labels_of_copy(copy)[node]}" in structure.labels:
                if copy > 1:
                    copies.update(by_terms[quad] for quad in structure.quads)
                break
    return copies


def by_subject(delta: Delta) -> list[EntityDiff]:
    """A delta with one statement for each quad, in order of IRI."""
    return _pair(flat_statements(delta.removed), flat_statements(delta.added))


def _pair(lost: _BySubject, gained: _BySubject) -> list[EntityDiff]:
    differences = []
    for entity in sorted(lost.keys() | gained.keys(), key=lambda node: (node is None, str(node))):
        differences.append(EntityDiff(entity, tuple(lost.get(entity, ())), tuple(gained.get(entity, ()))))
    return differences


def _without(statements: Iterable[Statement], others: Iterable[Statement]) -> tuple[Statement, ...]:
    return tuple((Counter(statements) - Counter(others)).elements())


def _loose_ends(quads: Set[Quad]) -> set[tuple[Node, Node | None]]:
    """The blank nodes, each with its graph, at which these quads may be only part of a structure.

    A conversion replaces a structure whole, but an update can change one triple inside it.
    """
    subjects = {(subject, graph) for subject, _, _, graph in quads if is_anonymous(subject)}
    values = {(value, graph) for _, _, value, graph in quads if is_anonymous(value)}
    typed = {(subject, graph) for subject, predicate, _, graph in quads if predicate == RDF.type}
    return (subjects - values - typed) | (values - subjects)


def _structure(graph: rdflib.Graph, start: Node, graph_name: Node | None) -> Iterable[Quad]:
    """The quads that touch a blank node, or any blank node that is connected to it."""
    seen = {start}
    waiting = [start]
    while waiting:
        node = waiting.pop()
        triples: list[Any] = [*graph.triples((node, None, None)), *graph.triples((None, None, node))]
        for subject, predicate, value in triples:
            yield subject, predicate, value, graph_name
            for neighbour in (subject, value):
                if is_anonymous(neighbour) and neighbour not in seen:
                    seen.add(neighbour)
                    waiting.append(neighbour)
