"""A draft: the present, with the changes that have yet to be committed laid over it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Set
from typing import NamedTuple

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, has_blank, is_blank
from rdflib_timetravel._recorder.edit_reads import Present
from rdflib_timetravel._recorder.records import CommitPlan, Proposal
from rdflib_timetravel._recorder.skolemizing import refuse_stored_blank_node, skolemize
from rdflib_timetravel._recorder.spellings import QuadIndex, Speller
from rdflib_timetravel._recorder.targets.target import Target


def refuse_provenance(quad: Quad) -> None:
    subject, _, _, graph = quad
    if names.is_provenance(quad):
        name = graph if graph.endswith(names.PROVENANCE_GRAPH_END) else subject
        raise UsageError(f"<{name}> is provenance, and a recorder changes only the data")


class _Status(NamedTuple):
    """What a draft does to one quad."""

    is_removed: bool
    is_added: bool
    is_ensured: bool


class Draft:
    """Changes to the present. Whether each of them changes the store is found out at the commit."""

    def __init__(self, target: Target, graph: Term, engine: str | None = None) -> None:
        #: Where triples with no graph go.
        self.graph = graph
        #: The engine that the user chose for the WHERE clauses of updates.
        self.engine = engine
        self.speller = Speller(target.spelling())
        self.present = Present(target, self.speller)
        #: The IRI that the last plan gave to each new blank node.
        self.skolem_iris: dict[Term, Term] = {}
        self._removed = QuadIndex(self.speller)
        self._added = QuadIndex(self.speller)
        self._ensured: set[Quad] = set()
        self._target = target
        #: Since the last savepoint, if there is one, what the draft then did to each quad that has changed.
        self._saved: dict[Quad, _Status] | None = None
        self._why_closed: str | None = None

    def match(
        self, subject: Term | None = None, predicate: Term | None = None, value: Term | None = None
    ) -> list[Quad]:
        """The quads that match a pattern, in which None matches any term."""
        found = dict.fromkeys(self._added.match(subject, predicate, value))
        for quad in self.present.match(subject, predicate, value):
            if quad not in self._removed:
                found[quad] = None
        return list(found)

    def is_empty(self) -> bool:
        """Whether it has no triple. A few entities are enough to show that it has one."""
        if self._added.match():
            return False
        touched = {subject for subject, _, _, _ in self._removed.match()}
        sample = self._target.some_subjects(len(touched) + 1)
        for quads in self.present.peek(sample).values():
            if any(quad not in self._removed for quad in quads):
                return False
        return not self.match()

    def add(self, quad: Quad) -> None:
        quad = self._checked(quad)
        self._save(quad)
        self._removed.discard(quad)
        self._added.add(quad)
        self._ensured.discard(quad)

    def ensure(self, subject: Term, predicate: Term, value: Term) -> None:
        """Add a triple to the union of the graphs. If some graph has it or had it, it stays there."""
        quad = self._checked((subject, predicate, value, self.graph))
        if former := self._removed.same_triple(quad):
            for removed in former:
                self.add(removed)
        elif not self._added.same_triple(quad):
            self._save(quad)
            self._added.add(quad)
            self._ensured.add(quad)

    def discard(self, quad: Quad) -> None:
        """Remove just this quad, if it is there. It must be spelt as the store spells it."""
        self._checked(quad)
        self._save(quad)
        subject, predicate, value, _ = quad
        # `ensure` puts a triple back in the graph that it was removed from. But the graph of an ensured quad is
        # only a placeholder, so that quad counts as removed only if the store has it there too.
        if quad not in self._ensured or quad in self.present.match(subject, predicate, value):
            self._removed.add(quad)
        self._added.discard(quad)
        self._ensured.discard(quad)

    def discard_equal(self, quad: Quad) -> None:
        """Remove a quad in whichever spellings the draft has it."""
        subject, predicate, value, graph = self._checked(quad)
        for found in self.match(subject, predicate, value):
            _, _, _, its_graph = found
            if its_graph == graph:
                self.discard(found)

    def savepoint(self) -> None:
        """Keep the changes so far through any later `rollback`."""
        self._saved = {}

    def rollback(self) -> None:
        """Forget the changes since the last savepoint, or all of them."""
        self._check_open()
        if self._saved is None:
            self._removed = QuadIndex(self.speller)
            self._added = QuadIndex(self.speller)
            self._ensured = set()
            return
        for quad, status in self._saved.items():
            self._removed.discard(quad)
            self._added.discard(quad)
            self._ensured.discard(quad)
            if status.is_removed:
                self._removed.add(quad)
            if status.is_added:
                self._added.add(quad)
            if status.is_ensured:
                self._ensured.add(quad)
        self._saved = {}

    def successor(self) -> "Draft":
        """A new draft of the same store, which has changed nothing and read nothing."""
        return Draft(self._target, self.graph, self.engine)

    def close(self, reason: str) -> None:
        """Refuse any further change, which no commit would pick up."""
        self._why_closed = reason

    def plan(self) -> CommitPlan:
        """The changes to each entity, with IRIs in place of new blank nodes."""
        proposals: dict[Term, Proposal] = {}

        def proposal_for(quad: Quad) -> Proposal:
            entity, _, _, _ = quad
            if entity not in proposals:
                proposals[entity] = Proposal(entity, readings=self.present.readings.get(entity, []))
            return proposals[entity]

        homes = self._home_graphs()
        new_blank = []
        for quad in self._added.match():
            subject, predicate, value, graph = quad
            placed = (subject, predicate, value, homes.get(quad, graph))
            if has_blank(quad):
                if not self._is_stored(quad):
                    new_blank.append(placed)
            elif quad in self._ensured:
                proposal_for(quad).ensured.add(placed)
            else:
                proposal_for(quad).added.add(quad)
        for quad in self._removed.match():
            if not has_blank(quad):
                proposal_for(quad).removed.add(quad)
            elif self._is_stored(quad):
                refuse_stored_blank_node(quad)
        for quad in self._skolemized(new_blank):
            proposal_for(quad).added.add(quad)
        return CommitPlan(list(proposals.values()), self.present.entities_read())

    def _home_graphs(self) -> dict[Quad, Term]:
        if self.graph != DEFAULT_GRAPH:
            return {}
        subjects = {subject for subject, _, _, _ in self._ensured}
        return home_graphs(self._ensured, self.present.peek(subjects))

    def _save(self, quad: Quad) -> None:
        if self._saved is not None and quad not in self._saved:
            self._saved[quad] = _Status(quad in self._removed, quad in self._added, quad in self._ensured)

    def _check_open(self) -> None:
        if self._why_closed:
            raise UsageError(self._why_closed)

    def _checked(self, quad: Quad) -> Quad:
        self._check_open()
        refuse_provenance(quad)
        return self.speller.stored(quad)

    def _is_stored(self, quad: Quad) -> bool:
        subject, predicate, value, _ = quad
        if self.present.blank_nodes.isdisjoint(quad):
            return False
        return quad in self.present.match(subject, predicate, value)

    def _skolemized(self, quads: Collection[Quad]) -> list[Quad]:
        for quad in quads:
            if not self.present.blank_nodes.isdisjoint(quad):
                refuse_stored_blank_node(quad)
        # The same structure may have been added before, and then its IRIs are taken.
        attempt = 0
        while True:
            skolemized, self.skolem_iris = skolemize(quads, attempt)
            iris = set(self.skolem_iris.values())
            subjects = {subject for subject, _, _, _ in skolemized}
            self.present.load(subjects | iris)
            in_use = {term for entity in subjects | iris for quad in self.match(entity) for term in quad}
            if iris.isdisjoint(in_use):
                return skolemized
            attempt += 1


def home_graphs(added: Collection[Quad], stored: Mapping[Term, Set[Quad]]) -> dict[Quad, Term]:
    """The graph that each added quad belongs in, given the stored quads of their subjects.

    A triple joins its property's other values, or else its entity's other triples, if those are all in one
    graph. The triples of a new blank node follow the triple that it hangs from.
    """
    of_property: dict[tuple[Term, Term], set[Term]] = defaultdict(set)
    of_entity: dict[Term, set[Term]] = defaultdict(set)
    for quads in stored.values():
        for subject, predicate, _, graph in quads:
            of_property[subject, predicate].add(graph)
            of_entity[subject].add(graph)

    homes = dict.fromkeys(added, DEFAULT_GRAPH)
    of_blank_node: dict[Term, list[Quad]] = defaultdict(list)
    placed = []
    for quad in sorted(added):
        subject, predicate, _, _ = quad
        graphs = of_property[subject, predicate] or of_entity[subject]
        if is_blank(subject):
            of_blank_node[subject].append(quad)
        elif len(graphs) == 1:
            (homes[quad],) = graphs
            placed.append(quad)
    while placed:
        parent = placed.pop()
        _, _, value, _ = parent
        for quad in of_blank_node.pop(value, ()):
            homes[quad] = homes[parent]
            placed.append(quad)
    return homes
