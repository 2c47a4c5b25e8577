"""A timeline: each triple that ever matched a pattern, with the intervals in which it held."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TypeAlias

from rdflib import BNode, Literal, URIRef

from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.literals import key_of_answer, key_of_constant
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Term, to_node

Node: TypeAlias = URIRef | BNode | Literal
Triple: TypeAlias = tuple[Node, Node, Node]

_NOTHING: Sequence["TimedTriple"] = ()


class Nodes(dict[Term, Node]):
    """rdflib's node for each term. They are slow to make, so each is made once, when it is first needed."""

    def __missing__(self, term: Term) -> Node:
        node = self[term] = to_node(term)
        return node


@dataclass(slots=True)
class TimedTriple:
    """One triple through time. Nothing changes it, but that it keeps its nodes once they are made."""

    #: It is shared by the triples of one read. Most of those do not hold at a given moment, and need no nodes.
    node_of: Nodes
    #: When it held in at least one graph.
    held: Intervals
    #: Each graph that it was ever in, and when.
    graphs: tuple[tuple[Term, Intervals], ...]
    subject: Term
    predicate: Term
    object: Term
    made_nodes: Triple | None = field(default=None, init=False, compare=False)

    @property
    def nodes(self) -> Triple:
        if self.made_nodes is None:
            node_of = self.node_of
            self.made_nodes = node_of[self.subject], node_of[self.predicate], node_of[self.object]
        return self.made_nodes


def timed_triple(
    subject: Term, predicate: Term, value: Term, graphs: tuple[tuple[Term, Intervals], ...], nodes: Nodes
) -> TimedTriple:
    if len(graphs) == 1:
        ((_, held),) = graphs
    else:
        held = unite(interval for _, intervals in graphs for interval in intervals)
    return TimedTriple(nodes, held, graphs, subject, predicate, value)


def timed_triples(log: ChangeLog, nodes: Nodes) -> list[TimedTriple]:
    """The triples of a change log, in an order that does not depend on the source."""
    graphs: dict[tuple[Term, Term, Term], list[tuple[Term, Intervals]]] = defaultdict(list)
    for (subject, predicate, value, graph), intervals in sorted(log.intervals().items()):
        graphs[subject, predicate, value].append((graph, unite(intervals)))
    return [timed_triple(*triple, tuple(held), nodes) for triple, held in graphs.items()]


class Timeline:
    """The triples of one pattern. It answers that pattern, or any narrower one, for every moment."""

    __slots__ = (
        "_by_object",
        "_by_predicate",
        "_by_subject",
        "damage",
        "is_whole",
        "pattern",
        "spelling",
        "triples",
    )

    def __init__(
        self, pattern: Pattern, triples: Sequence[TimedTriple], damage: Sequence[Damage], spelling: Spelling
    ) -> None:
        #: Every triple matches this. Where its object is `TYPED`, they are those with any typed literal.
        self.pattern = pattern
        self.triples = triples
        #: At least the damage that an answer from this timeline can rest on.
        self.damage = damage
        self.spelling = spelling
        #: A provider sets this if the timeline is not just a part of its answer, nor right for only one moment.
        self.is_whole = False
        # Each of these is made when it is first needed.
        self._by_subject: dict[Term, list[TimedTriple]] | None = None
        self._by_predicate: dict[Term, list[TimedTriple]] | None = None
        self._by_object: dict[Term, list[TimedTriple]] | None = None

    @property
    def weight(self) -> int:
        """What it counts for in a cache: one for each interval of each triple."""
        return 1 + sum([len(triple.held) for triple in self.triples])

    def select(self, pattern: Pattern) -> Sequence[TimedTriple]:
        """The triples that match a pattern which this timeline covers."""
        subject, predicate, value = pattern
        own_subject, own_predicate, own_value = self.pattern
        triples = self.triples
        if value != own_value and value is not None:
            triples = self._with_object(value)
        if subject != own_subject and subject is not None:
            if triples is self.triples:
                triples = self._with_subject(subject)
            else:
                triples = [triple for triple in triples if triple.subject == subject]
        if predicate != own_predicate and predicate is not None:
            if triples is self.triples:
                triples = self._with_predicate(predicate)
            else:
                triples = [triple for triple in triples if triple.predicate == predicate]
        return triples

    def doubts(self, pattern: Pattern, matches: Iterable[TimedTriple]) -> list[Damage]:
        """The damage that an answer rests on, given the triples that `select` found for its pattern."""
        matched = {triple.subject for triple in matches}
        return [damage for damage in self.damage if damage.bears_on(pattern, matched)]

    def without(self, entities: Container[Term]) -> "Timeline":
        """The same timeline, less some entities' triples."""
        triples = [triple for triple in self.triples if triple.subject not in entities]
        return Timeline(self.pattern, triples, self.damage, self.spelling)

    def _with_subject(self, subject: Term) -> Sequence[TimedTriple]:
        if self._by_subject is None:
            self._by_subject = self._grouped(map(attrgetter("subject"), self.triples))
        return self._by_subject.get(subject, _NOTHING)

    def _with_predicate(self, predicate: Term) -> Sequence[TimedTriple]:
        if self._by_predicate is None:
            self._by_predicate = self._grouped(map(attrgetter("predicate"), self.triples))
        return self._by_predicate.get(predicate, _NOTHING)

    def _with_object(self, value: Term) -> Sequence[TimedTriple]:
        if self._by_object is None:
            keys = (key_of_answer(triple.object, self.spelling) for triple in self.triples)
            self._by_object = self._grouped(keys)
        return self._by_object.get(key_of_constant(value, self.spelling), _NOTHING)

    def _grouped(self, keys: Iterable[Term]) -> dict[Term, list[TimedTriple]]:
        groups = defaultdict(list)
        for key, triple in zip(keys, self.triples, strict=True):
            groups[key].append(triple)
        return groups
