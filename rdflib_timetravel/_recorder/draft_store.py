"""A draft as an rdflib store, and as the graph that a caller works on."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterator
from typing import Any

import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.term import Node

from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, to_node
from rdflib_timetravel._recorder.draft import Draft, refuse_provenance
from rdflib_timetravel._recorder.spellings import node_of, term_of
from rdflib_timetravel._sources.rdflib_store import graph_term
from rdflib_timetravel._store.prefixes import PrefixStore


class DraftStore(PrefixStore):
    """The default graph is the union of all graphs, unless it is told otherwise.

    Args:
        draft: What it reads and changes.
        default_graphs: The graphs that the default graph shows, if not all.
        named_graphs: The graphs that can be asked for by name, if not all.
    """

    context_aware = True
    graph_aware = True
    transaction_aware = True

    def __init__(
        self,
        draft: Draft,
        default_graphs: Collection[Term] | None = None,
        named_graphs: Collection[Term] | None = None,
    ) -> None:
        super().__init__()
        self._draft = draft
        self._default_graphs = default_graphs
        self._named_graphs = named_graphs

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[tuple[Any, Iterator[Any]]]:
        graphs: dict[tuple[Node, ...], list[Term]] = defaultdict(list)
        for subject, predicate, value, graph in self._match(triple_pattern, context):
            graphs[to_node(subject), to_node(predicate), node_of(value)].append(graph)
        for triple, names in graphs.items():
            yield triple, map(self._graph, names)

    def add(self, triple: Any, context: Any, quoted: bool = False) -> None:  # noqa: ARG002
        subject, predicate, value = map(term_of, triple)
        if graph := graph_term(context):
            self._draft.add((subject, predicate, value, graph))
        else:
            self._draft.ensure(subject, predicate, value)

    def remove(self, triple: Any, context: Any = None) -> None:
        subject, _, _ = triple
        refuse_provenance((str(subject or ""), "", "", graph_term(context)))
        for quad in self._match(triple, context):
            self._draft.discard(quad)

    def __len__(self, context: Any = None) -> int:
        return sum(1 for _ in self.triples((None, None, None), context))

    def is_empty(self) -> bool:
        return self._draft.is_empty()

    def commit(self) -> None:
        """The draft is recorded as a whole, when its edit ends. Until then this only limits a rollback."""
        self._draft.savepoint()

    def rollback(self) -> None:
        self._draft.rollback()

    def contexts(self, triple: Any = None) -> Generator[rdflib.Graph, None, None]:
        names = self._named_graphs
        if triple is not None or names is None:
            names = {graph for _, _, _, graph in self._match(triple or (None, None, None), None)}
        for name in sorted(names):
            yield self._graph(name)

    def add_graph(self, graph: rdflib.Graph) -> None:
        """An empty graph leaves no trace in a history."""

    def remove_graph(self, graph: rdflib.Graph) -> None:
        # rdflib's N-Quads parser removes the default graph before it starts, and here that shows all the data.
        if graph_term(graph) != DEFAULT_GRAPH:
            self.remove((None, None, None), graph)

    def _match(self, pattern: Any, context: Any) -> list[Quad]:
        graphs = None if context is None else self._graphs_of(graph_term(context))
        quads = self._draft.match(*[None if node is None else term_of(node) for node in pattern])
        if graphs is None:
            return quads
        return [(s, p, o, graph) for s, p, o, graph in quads if graph in graphs]

    def _graphs_of(self, name: Term) -> Collection[Term] | None:
        if name == DEFAULT_GRAPH:
            return self._default_graphs
        if self._named_graphs is None or name in self._named_graphs:
            return [name]
        return []

    def _graph(self, name: Term) -> rdflib.Graph:
        identifier: Any = to_node(name) if name else DATASET_DEFAULT_GRAPH_ID
        return rdflib.Graph(self, identifier)


class DraftGraph(rdflib.Graph):
    """The union of a draft's graphs."""

    def __bool__(self) -> bool:
        # rdflib would count the triples, and so read the whole store.
        if isinstance(self.store, DraftStore) and self.identifier == DATASET_DEFAULT_GRAPH_ID:
            return not self.store.is_empty()
        return len(self) > 0


def graph_of(draft: Draft) -> DraftGraph:
    return DraftGraph(DraftStore(draft), DATASET_DEFAULT_GRAPH_ID)
