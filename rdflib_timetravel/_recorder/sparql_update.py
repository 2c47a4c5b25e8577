"""Applying a SPARQL Update to a draft."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from rdflib import BNode, Variable
from rdflib.term import Node

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, has_blank, is_blank, is_iri, is_literal
from rdflib_timetravel._ocdm.updates import read_update
from rdflib_timetravel._query.syntax.tokens import namespaces_from
from rdflib_timetravel._query.syntax.update_parser import (
    DataOperation,
    GraphOperation,
    GraphReference,
    Modify,
    UpdateOperation,
    parse_update,
)
from rdflib_timetravel._query.tree import GraphChoice, Slot, Triple, Var
from rdflib_timetravel._recorder.draft import Draft, refuse_provenance
from rdflib_timetravel._recorder.spellings import term_of

_Solution = Mapping[Var, Term | None]

#: Stands in place of a quad's graph, where the default graph is the union of all.
_ANY_GRAPH = "*"


class OutsideAccessError(UsageError):
    """An update would read something other than the store that it changes."""


class DraftUpdater:
    """Applies updates to one draft.

    Args:
        draft: What it reads and changes.
        default_graph: The update's default graph, or None for the union of all graphs.
        bindings: `initBindings`, as in rdflib.
        to_term: Gives the term that one of their nodes stands for.
    """

    def __init__(
        self,
        draft: Draft,
        default_graph: Term | None,
        bindings: Mapping[Any, Any] | None,
        to_term: Callable[[Node], Term] = term_of,
    ) -> None:
        self._draft = draft
        self._default = _ANY_GRAPH if default_graph is None else default_graph
        self._bindings: dict[Var, Term] = {}
        for name, node in (bindings or {}).items():
            if node is not None:
                self._bindings[Var(f"?{Variable(name)}")] = to_term(node)

    def apply(self, text: str, namespaces: Mapping[str, Any] | None = None, base: str = "") -> None:
        """Nothing is changed if the text does not parse, or if it reaches outside."""
        listed = None
        with suppress(ValueError):
            # Most updates just list quads, and the reader of the provenance's updates is quicker with those.
            listed = read_update(text)
        if listed is not None:
            for inserts, quads in listed:
                placed = [(s, p, o, graph or self._default) for s, p, o, graph in quads]
                self._apply_listed(placed, inserts=inserts)
            return
        operations = parse_update(text, namespaces_from(namespaces), base)
        for operation in operations:
            _refuse_outside_access(operation)
        for operation in operations:
            self._apply(operation)

    def _apply(self, operation: UpdateOperation) -> None:
        if isinstance(operation, DataOperation):
            quads = list(_filled(operation.quads, self._bindings, self._default))
            if len(quads) < len(operation.quads):
                raise UsageError("INSERT DATA and DELETE DATA take only triples of RDF, with no variables")
            self._apply_listed(quads, inserts=operation.inserts)
        elif isinstance(operation, Modify):
            self._modify(operation)
        elif operation.name in ("CLEAR", "DROP"):
            for quad in self._quads_in(*operation.graphs):
                self._draft.discard(quad)
        elif operation.name in ("ADD", "COPY", "MOVE"):
            self._transfer(operation)
        # That leaves CREATE, which has no effect: an empty graph leaves no trace in a history.

    def _apply_listed(self, quads: list[Quad], *, inserts: bool) -> None:
        draft = self._draft
        if inserts:
            self._insert(quads)
        elif any(map(has_blank, quads)):
            raise UsageError("SPARQL allows no blank node in DELETE DATA")
        elif draft.speller.is_exact and self._default != _ANY_GRAPH:
            for quad in quads:
                draft.discard(draft.speller.stored(quad))
        else:
            self._delete_equal(quads)

    def _insert(self, quads: Iterable[Quad]) -> None:
        for subject, predicate, value, graph in quads:
            if graph == _ANY_GRAPH:
                self._draft.ensure(subject, predicate, value)
            else:
                self._draft.add((subject, predicate, value, graph))

    def _delete_equal(self, quads: list[Quad]) -> None:
        """Remove the quads in whichever spellings the draft has them."""
        draft = self._draft
        draft.present.load(subject for subject, _, _, _ in quads)
        for quad in quads:
            subject, predicate, value, graph = quad
            if graph != _ANY_GRAPH:
                draft.discard_equal(quad)
                continue
            refuse_provenance(quad)
            for found in draft.match(subject, predicate, value):
                draft.discard(found)

    def _modify(self, operation: Modify) -> None:
        default = operation.with_graph or self._default
        deletions, insertions = operation.deletions, operation.insertions
        if any(slot and is_blank(slot) for quad in deletions for slot in quad.slots):
            raise UsageError("SPARQL allows no blank node in what DELETE removes: use a variable")
        for quad in deletions + insertions:
            refuse_provenance((quad.subject, "", "", quad.graph or default))

        solutions = self._solutions(operation, default)
        self._delete_equal([quad for each in solutions for quad in _filled(deletions, each, default)])
        for solution in solutions:
            self._insert(_filled(insertions, solution, default))

    def _solutions(self, operation: Modify, default: Term) -> list[_Solution]:
        # The engines import rdflib's SPARQL package, which is slow, and which most recorders never need.
        from rdflib_timetravel._recorder.where import solutions  # noqa: PLC0415

        graphs = GraphChoice(None if default == _ANY_GRAPH else frozenset([default]))
        return solutions(self._draft, operation.where, graphs, self._bindings)

    def _transfer(self, operation: GraphOperation) -> None:
        """ADD, COPY or MOVE."""
        origin, destination = operation.graphs
        destination_graph = self._graph_named(destination)
        if self._graph_named(origin) == destination_graph:
            return
        quads = self._quads_in(origin)
        cleared = []
        if operation.name != "ADD":
            cleared += self._quads_in(destination)
        if operation.name == "MOVE":
            cleared += quads
        for quad in cleared:
            self._draft.discard(quad)
        self._insert((subject, predicate, value, destination_graph) for subject, predicate, value, _ in quads)

    def _graph_named(self, reference: GraphReference) -> Term:
        if reference.keyword == "DEFAULT":
            return self._default
        refuse_provenance(("", "", "", reference.iri))
        return reference.iri

    def _quads_in(self, reference: GraphReference) -> list[Quad]:
        if reference.keyword == "NAMED":
            unnamed = (DEFAULT_GRAPH, self._default)
            return [(s, p, o, graph) for s, p, o, graph in self._draft.match() if graph not in unnamed]
        wanted = _ANY_GRAPH if reference.keyword == "ALL" else self._graph_named(reference)
        return [(s, p, o, graph) for s, p, o, graph in self._draft.match() if wanted in (graph, _ANY_GRAPH)]


def _refuse_outside_access(operation: UpdateOperation) -> None:
    if isinstance(operation, GraphOperation) and operation.name == "LOAD":
        raise OutsideAccessError(
            "LOAD is refused: fetch the file yourself, and record it with `edit` or `replace`"
        )
    if isinstance(operation, Modify) and operation.where.has_service:
        raise OutsideAccessError("SERVICE is refused: an update can read only the store that it changes")


def _filled(template: Iterable[Triple], solution: _Solution, default: Term) -> Iterator[Quad]:
    """A template's quads for one solution. As SPARQL says, those that are incomplete or not RDF are left out."""
    new_nodes: dict[Term, BNode] = defaultdict(BNode)

    def term(slot: Slot | None) -> Term | None:
        if slot is None:
            return default
        if isinstance(slot, Var):
            return solution.get(slot)
        return term_of(new_nodes[slot]) if is_blank(slot) else slot

    for quad in template:
        subject, predicate, value, graph = map(term, quad.slots)
        if subject is None or predicate is None or value is None or graph is None:
            continue
        if not is_literal(subject) and is_iri(predicate) and (quad.graph is None or is_iri(graph)):
            yield subject, predicate, value, graph
