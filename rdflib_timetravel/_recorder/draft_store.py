"""A draft as an rdflib store, and as the graph that a caller works on."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping
from typing import Any

import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.term import Node

from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, to_node
from rdflib_timetravel._recorder.draft import Draft, refuse_provenance
from rdflib_timetravel._recorder.sparql_update import DraftUpdater, OutsideAccessError
from rdflib_timetravel._recorder.spellings import node_of, term_of
from rdflib_timetravel._sources.rdflib_store import graph_term
from rdflib_timetravel._store.reading import PrefixStore


class DraftStore(PrefixStore):
    """Its default graph is the union of all graphs."""

    context_aware = True
    graph_aware = True
    transaction_aware = True

    def __init__(self, draft: Draft) -> None:
        super().__init__()
        self._draft = draft
        #: The IRIs that earlier commits gave to the caller's blank nodes, which the caller may still hold.
        self._skolem_iris: dict[Term, Term] = {}

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[tuple[Any, Iterator[Any]]]:
        graphs: dict[tuple[Node, ...], list[Term]] = defaultdict(list)
        for subject, predicate, value, graph in self._match(triple_pattern, context):
            graphs[to_node(subject), to_node(predicate), node_of(value)].append(graph)
        for triple, names in graphs.items():
            yield triple, map(self._graph, names)

    def add(self, triple: Any, context: Any, quoted: bool = False) -> None:  # noqa: ARG002
        subject, predicate, value = map(self._term_of, triple)
        if graph := graph_term(context):
            self._draft.add((subject, predicate, value, graph))
        else:
            self._draft.ensure(subject, predicate, value)

    def remove(self, triple: Any, context: Any = None) -> None:
        subject, _, _ = triple
        refuse_provenance((str(subject or ""), "", "", graph_term(context)))
        for quad in self._match(triple, context):
            self._draft.discard(quad)

    def update(
        self,
        update: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Any],
        queryGraph: str,
        **kwargs: Any,
    ) -> None:
        """Apply an update as `Recorder.update` would. rdflib takes over whenever this is not implemented."""
        text, namespaces, base = update, initNs, kwargs.get("base")
        if not isinstance(update, str):
            # rdflib keeps the arguments of `prepareUpdate` there for stores.
            text, namespaces, base = getattr(update, "_original_args", (None, {}, None))
        if text is None:
            raise NotImplementedError
        is_named = isinstance(queryGraph, rdflib.URIRef) and queryGraph != DATASET_DEFAULT_GRAPH_ID
        updater = DraftUpdater(
            self._draft, str(queryGraph) if is_named else None, initBindings, self._term_of
        )
        try:
            updater.apply(text, namespaces, base or "")
        except OutsideAccessError:
            raise NotImplementedError from None  # Only rdflib can run LOAD and SERVICE.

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
        names = {graph for _, _, _, graph in self._match(triple or (None, None, None), None)}
        for name in sorted(names):
            yield self._graph(name)

    def add_graph(self, graph: rdflib.Graph) -> None:
        """An empty graph leaves no trace in a history."""

    def remove_graph(self, graph: rdflib.Graph) -> None:
        # rdflib's N-Quads parser removes the default graph before it starts, and here that shows all the data.
        if graph_term(graph) != DEFAULT_GRAPH:
            self.remove((None, None, None), graph)

    def _term_of(self, node: Node) -> Term:
        term = term_of(node)
        return self._skolem_iris.get(term, term)

    def _match(self, pattern: Any, context: Any) -> list[Quad]:
        quads = self._draft.match(*[None if node is None else self._term_of(node) for node in pattern])
        name = DEFAULT_GRAPH if context is None else graph_term(context)
        if name == DEFAULT_GRAPH:
            return quads
        return [(s, p, o, graph) for s, p, o, graph in quads if graph == name]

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
