"""`blank_nodes="restore"`: our skolem IRIs are blank nodes to the user, and stay IRIs inside."""

from collections.abc import Sequence
from dataclasses import replace

from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.skolem import to_blank, to_skolem
from rdflib_timetravel._ocdm.terms import Term, to_node
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.timeline import Node, Nodes, TimedTriple


class _RestoredNodes(Nodes):
    def __missing__(self, term: Term) -> Node:
        node = self[term] = to_node(to_blank(term))
        return node


def nodes_for(settings: Settings) -> Nodes:
    """rdflib's node for each term, as these settings have it."""
    return _RestoredNodes() if settings.restores_blank_nodes else Nodes()


def skolemized(settings: Settings, pattern: Pattern) -> Pattern:
    """The pattern to ask a provider, for one that may hold restored blank nodes."""
    if not settings.restores_blank_nodes:
        return pattern
    subject, predicate, value = pattern
    return Pattern(subject and to_skolem(subject), predicate, value and to_skolem(value))


def restored(settings: Settings, triples: Sequence[TimedTriple]) -> Sequence[TimedTriple]:
    """The triples, with blank nodes as their nodes and their graphs' names. Their terms stay as they are."""
    if not settings.restores_blank_nodes:
        return triples
    nodes = _RestoredNodes()
    found = []
    for triple in triples:
        changed = triple
        if triple.subject.startswith(SKOLEM_BASE) or triple.object.startswith(SKOLEM_BASE):
            changed = replace(changed, node_of=nodes)
        for graph, _ in triple.graphs:
            if graph.startswith(SKOLEM_BASE):
                graphs = tuple((to_blank(name), held) for name, held in triple.graphs)
                changed = replace(changed, graphs=graphs)
                break
        found.append(changed)
    return found
