"""What a source does to the quads that it is given.

The text of an update keeps what its writer said, but the data has passed through a store. A `Storage` says
how, so that the two can be compared.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term, from_node, to_node


@dataclass(frozen=True)
class Spelling:
    """How a source spells typed literals."""

    #: An index records this name, and finds the spelling by it again.
    name: str
    #: Gives the literal that the source would hand back if it were loaded with this typed literal.
    #: It is None if we do not know how the source respells. Literals are then compared by value.
    respell: Callable[[Term], Term] | None
    #: Set if it holds only one of some equal values that it spells apart. Such stored literals have one key.
    rival_key: Callable[[Term], Hashable] | None = None


def _unchanged(term: Term) -> Term:
    return term


def as_rdflib_spells(term: Term) -> Term:
    """A typed literal as rdflib's parsers would make it, for which "01" and "1" are one integer."""
    return from_node(to_node(term))


AS_WRITTEN = Spelling("as written", _unchanged)
RDFLIB = Spelling("rdflib", as_rdflib_spells)
BY_VALUE = Spelling("by value", None)


@dataclass(frozen=True)
class Storage:
    """How a source holds literals and graphs."""

    spelling: Spelling = AS_WRITTEN
    #: Set if the source is some graphs of a larger dataset. Changes to other graphs are then left out.
    only_graphs: frozenset[Term] | None = None
    #: The graph that an update is about if it names none. It is a named one if there is no default graph beside it.
    default_graph: Term = DEFAULT_GRAPH
    #: Whether a triple in the default graph cannot be seen there while a named graph holds it too.
    hides_default_copies: bool = False
    #: Whether it keeps the names of graphs. If not, all that an update names is in the default graph.
    keeps_graphs: bool = True

    @classmethod
    def of_one_graph(cls, spelling: Spelling, graph: Term, *, is_default: bool) -> "Storage":
        """One graph of a dataset. With `is_default`, an update that names no graph is about this one."""
        return cls(spelling, frozenset([graph]), graph if is_default else DEFAULT_GRAPH)

    @classmethod
    def of_union(cls, parts: Sequence["Storage"]) -> "Storage":
        """Several sources read as one."""
        spellings = {part.spelling for part in parts}
        spelling = spellings.pop() if len(spellings) == 1 else BY_VALUE
        if any(part.only_graphs is None for part in parts):
            return cls(
                spelling,
                hides_default_copies=any(part.hides_default_copies for part in parts),
                keeps_graphs=any(part.keeps_graphs for part in parts),
            )
        graphs: set[Term] = set()
        for part in parts:
            graphs.update(part.only_graphs or ())
        defaults = {part.default_graph for part in parts} - {DEFAULT_GRAPH}
        if len(defaults) == 1 and DEFAULT_GRAPH not in graphs:
            return cls(spelling, frozenset(graphs), defaults.pop())
        if defaults:  # An update that names no graph may be about any of these, so it is kept as it is.
            graphs.add(DEFAULT_GRAPH)
        return cls(spelling, frozenset(graphs))
