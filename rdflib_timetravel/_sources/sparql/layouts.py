"""The ways in which servers arrange their default graph, and how to read each of them."""

from abc import ABC, abstractmethod
from collections import Counter

from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, spell
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.select import union

#: As one of a layout's `places`, the default graph.
OUTSIDE_GRAPHS = ""
JENA_DEFAULT_GRAPH = "urn:x-arq:DefaultGraph"
JENA_UNION_GRAPH = "urn:x-arq:UnionGraph"


def in_place(pattern: GraphPattern, place: str) -> str:
    if place == OUTSIDE_GRAPHS:
        return pattern.in_default_graph()
    return pattern.in_graph(place)


class Layout(ABC):
    """Places a pattern in a server's graphs.

    Every branch of a UNION repeats the pattern's VALUES, because Blazegraph loses rows otherwise.
    """

    #: Whether triples can be stored outside any named graph.
    has_default_graph = True
    #: Whether every named graph can be read.
    has_named_graphs = True
    #: Whether a triple in the default graph cannot be seen there while a named graph holds it too.
    hides_default_copies = False
    #: Whether `from_both_ways` always tells, and is a quicker way than `quads` to read one entity.
    reads_an_entity_both_ways = False
    #: The graphs that together show every triple, each as it is written after GRAPH.
    places: tuple[str, ...] = ("?anywhere", OUTSIDE_GRAPHS)

    def anywhere(self, pattern: GraphPattern) -> str:
        """The pattern in whichever graph it matches. Matches may repeat."""
        branches = [in_place(pattern, place) for place in self.places]
        return branches[0] if len(branches) == 1 else union(*branches)

    @abstractmethod
    def quads(self, pattern: GraphPattern, limit: int | None) -> str:
        """A pattern over ?s, ?p and ?o, with its graph as ?g. That is unbound for the default graph.

        If there are more than `limit` matches, it is enough to give more than `limit` rows of any kind.
        """

    def stored(self, quads: set[Quad]) -> set[Quad]:
        """The quads that the server holds, given those that the pattern from `quads` matched."""
        return quads

    def from_both_ways(self, matches: list[Quad]) -> set[Quad] | None:  # noqa: ARG002
        """The quads that the server holds, given a pattern's matches within `GRAPH ?g` and outside any GRAPH.

        Any matches in `JENA_DEFAULT_GRAPH` come with that name. It is None if the matches do not tell.
        """
        return None


class SeparateDefault(Layout):
    """The default graph is a graph of its own, and shows nothing of the named graphs."""

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        return union(pattern.in_graph("?g"), pattern.in_default_graph())

    def from_both_ways(self, matches: list[Quad]) -> set[Quad] | None:
        return self.stored(set(matches))


class PossibleUnion(SeparateDefault):
    """The default graph may show some or all of the named graphs. This is right on any server with graphs."""

    hides_default_copies = True

    def stored(self, quads: set[Quad]) -> set[Quad]:
        copies = set()
        for subject, predicate, value, graph in quads:
            if graph != DEFAULT_GRAPH:
                copies.add((subject, predicate, value, DEFAULT_GRAPH))
        return quads - copies


class UnionWithRepeats(Layout):
    """The default graph shows a triple once for each graph that holds it, the real default graph included.

    Args:
        confirmed: Whether the default graph has been seen to show a named one.
    """

    reads_an_entity_both_ways = True

    def __init__(self, *, confirmed: bool) -> None:
        if confirmed:
            self.places = (OUTSIDE_GRAPHS,)

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:
        # A triple matches twice for each named graph that holds it, and once more if the default graph does.
        both_ways = union(f"GRAPH ?h {{ {pattern.triples} }}", pattern.triples)
        matches = f"{pattern.values} {both_ways} {pattern.filters}"
        if limit is not None:
            # If there are this many matches, one of the two branches below has more than `limit` rows.
            matches = f"SELECT * {{ {matches} }} LIMIT {3 * (limit + 1)}"
        default = f"SELECT ?s ?p ?o {{ {matches} }} GROUP BY ?s ?p ?o HAVING (COUNT(*) > 2 * COUNT(?h))"
        return union(pattern.in_graph("?g"), default)

    def from_both_ways(self, matches: list[Quad]) -> set[Quad] | None:
        counts = Counter(matches)
        for subject, predicate, value, graph in matches:
            if graph != DEFAULT_GRAPH:
                counts[subject, predicate, value, DEFAULT_GRAPH] -= 1
        return {quad for quad, count in counts.items() if count > 0}


class NamedGraphsOnly(Layout):
    """Every triple is in a named graph, and the default graph is their union."""

    has_default_graph = False
    places = (OUTSIDE_GRAPHS,)

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        return pattern.in_graph("?g")

    def from_both_ways(self, matches: list[Quad]) -> set[Quad] | None:
        return {quad for quad in matches if quad[3] != DEFAULT_GRAPH}


class DefaultUnderAName(Layout):
    """The real default graph can be read under a name of the server's own.

    Args:
        name: That name.
        union_name: The name of the union of the named graphs. Without one, a pattern outside GRAPH must match
            in all graphs, the default graph included.
    """

    def __init__(self, name: Term, union_name: Term | None = None) -> None:
        self._name = name
        self.places = (f"<{union_name}>", f"<{name}>") if union_name else (OUTSIDE_GRAPHS,)

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        return union(pattern.in_graph("?g"), pattern.in_graph(f"<{self._name}>"))

    def stored(self, quads: set[Quad]) -> set[Quad]:
        # Some servers list the default graph among the named ones too.
        return {quad for quad in quads if quad[3] != self._name}


class JenaGraphs(DefaultUnderAName):
    """Jena's own names work whether or not unionDefaultGraph is set, which hides the real default graph."""

    def __init__(self) -> None:
        super().__init__(JENA_DEFAULT_GRAPH, JENA_UNION_GRAPH)

    def from_both_ways(self, matches: list[Quad]) -> set[Quad] | None:
        quads = set()
        for subject, predicate, value, graph in matches:
            if graph == JENA_DEFAULT_GRAPH:
                quads.add((subject, predicate, value, DEFAULT_GRAPH))
            elif graph != DEFAULT_GRAPH:
                quads.add((subject, predicate, value, graph))
        return quads


class DefaultGraphOnly(Layout):
    """The store holds triples, not quads, and refuses any query that has GRAPH in it."""

    has_named_graphs = False
    places = (OUTSIDE_GRAPHS,)

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        return pattern.in_default_graph()


class OneGraph(Layout):
    """The user named one graph, and nothing else is read."""

    has_named_graphs = False

    def __init__(self, graph: Term) -> None:
        self._graph = graph
        self.places = (spell(graph),)

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        return self.anywhere(pattern)

    def stored(self, quads: set[Quad]) -> set[Quad]:
        return {(subject, predicate, value, self._graph) for subject, predicate, value, _ in quads}
