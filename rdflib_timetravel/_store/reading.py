"""The read side of rdflib's Store contract, over a view."""

from collections.abc import Generator, Iterable, Iterator
from typing import Any, NoReturn, TypeAlias

import rdflib
from rdflib import BNode, URIRef
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.memory import Memory
from rdflib.store import Store

from rdflib_timetravel._errors import ReadOnlyError, UsageError
from rdflib_timetravel._ocdm.scope import EVERYTHING, Pattern
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term, from_node, to_node
from rdflib_timetravel._store.view import Request, View, pattern_of
from rdflib_timetravel._timelines.timeline import TimedTriple

#: Some of the graphs. None stands for all of them.
Graphs: TypeAlias = frozenset[Term] | None


class PrefixStore(Store):
    """A store that keeps its prefixes in memory. With a `parent`, it shares that one's."""

    def __init__(self, parent: "PrefixStore | None" = None) -> None:
        super().__init__()
        self._namespaces: Store = Memory() if parent is None else parent._namespaces  # noqa: SLF001

    def bind(self, prefix: str, namespace: URIRef, override: bool = True) -> None:
        self._namespaces.bind(prefix, namespace, override)

    def prefix(self, namespace: URIRef) -> str | None:
        return self._namespaces.prefix(namespace)

    def namespace(self, prefix: str) -> URIRef | None:
        return self._namespaces.namespace(prefix)

    def namespaces(self) -> Iterator[tuple[str, URIRef]]:
        return self._namespaces.namespaces()


def _read_only(*_: object, **__: object) -> NoReturn:
    raise ReadOnlyError(
        "the past is read-only. For a mutable copy: `copy = rdflib.Graph(); copy += past`, "
        "or the same with rdflib.Dataset"
    )


class ViewStore(PrefixStore):
    """A read-only store of a view. A graph with no IRI for a name is the union of the data graphs."""

    context_aware = True
    graph_aware = True

    def __init__(self, view: View | None = None, parent: "ViewStore | None" = None) -> None:
        """A store with a `parent` shares its prefixes, and knows the same graphs."""
        super().__init__(parent)
        self._view = view
        #: Set in a store that is made for one request. Otherwise each call is a request of its own.
        self._request: Request | None = None
        self._graphs: dict[Term, rdflib.Graph] = {}
        # rdflib names a graph by a new blank node if it has no name. These are the ones that are real names.
        self._blank_graph_names: set[object] = parent._blank_graph_names if parent else set()  # noqa: SLF001

    def _open_view(self) -> View:
        if self._view is None:
            raise UsageError("the TimeTravel store is not open: give it `data`, or call open() with a source")
        return self._view

    def triples(
        self, triple_pattern: Any, context: Any = None
    ) -> Iterator[tuple[Any, Iterator[rdflib.Graph]]]:
        """The triples that match at this view's moment, each once, with the graphs that hold it."""
        view = self._open_view()
        chosen = self._graphs_of(context)
        first, last = view.first, view.last
        contexts_of = self._contexts_of
        for triples in view.matches_of(triple_pattern, self._request):
            if chosen is not None:
                for triple in triples:
                    if any(graph in chosen and view.sees(held) for graph, held in triple.graphs):
                        yield triple.nodes, contexts_of(triple, view, chosen)
                continue
            # This is `View.sees` written out, since every query spends its time in this loop.
            for triple in triples:
                for start, end in triple.held:
                    if first < end:
                        if start <= last:
                            yield triple.made_nodes or triple.nodes, contexts_of(triple, view, None)
                        break

    def triples_choices(self, triple: Any, context: Any = None) -> Generator[Any, None, None]:
        """Like `triples`, with a list of choices in one position. They are fetched together."""
        for choices in triple:
            if isinstance(choices, list):
                self._open_view().viewpoint.lookahead.expect(map(from_node, choices))
        return super().triples_choices(triple, context)

    def contexts(self, triple: Any = None) -> Generator[rdflib.Graph, None, None]:
        """The graphs that hold the triple, or any triple, at this view's moment."""
        names = self._all_graph_names() if triple is None else self._graph_names([pattern_of(triple)])
        for name in names:
            yield self._graph(name)

    def __len__(self, context: Any = None) -> int:
        return sum(1 for _ in self.triples((None, None, None), context))

    def __bool__(self) -> bool:
        return True  # Otherwise `if store:` would count the whole dataset.

    def _graphs_of(self, context: Any) -> Graphs:
        """The graphs that an rdflib context stands for."""
        if context is None or isinstance(context, rdflib.ConjunctiveGraph):
            return None
        name = context.identifier if isinstance(context, rdflib.Graph) else context
        if isinstance(name, BNode) and name not in self._blank_graph_names:
            return None
        if name == DATASET_DEFAULT_GRAPH_ID:
            return frozenset([DEFAULT_GRAPH])
        return frozenset([from_node(name)])

    def _all_graph_names(self) -> list[Term]:
        return self._graph_names([EVERYTHING])

    def _graph_names(self, patterns: Iterable[Pattern]) -> list[Term]:
        """The graphs that hold a match of one of these patterns."""
        view = self._open_view()
        names: set[Term] = set()
        for pattern in patterns:
            for triples in view.matches(pattern, self._request):
                for triple in triples:
                    names.update(graph for graph, held in triple.graphs if view.sees(held))
        return sorted(names)

    def _graph(self, name: Term) -> rdflib.Graph:
        if name not in self._graphs:
            node: Any = DATASET_DEFAULT_GRAPH_ID if name == DEFAULT_GRAPH else to_node(name)
            if isinstance(node, BNode):
                self._blank_graph_names.add(node)
            self._graphs[name] = rdflib.Graph(self, node)
        return self._graphs[name]

    def _contexts_of(self, triple: TimedTriple, view: View, chosen: Graphs) -> Iterator[rdflib.Graph]:
        for graph, held in triple.graphs:
            if (chosen is None or graph in chosen) and view.sees(held):
                yield self._graph(graph)

    def add_graph(self, graph: rdflib.Graph) -> None:
        """Do nothing: rdflib calls this even to look a graph up, and an empty graph is no change."""

    def __reduce__(self) -> NoReturn:
        raise UsageError(
            "a view of the past cannot be pickled; pickle a copy: `copy = rdflib.Graph(); copy += past`"
        )

    add = addN = remove = remove_graph = update = destroy = _read_only
