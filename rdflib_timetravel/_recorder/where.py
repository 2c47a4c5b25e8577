"""Finding the solutions of an update's WHERE clause in a draft, with either engine."""

import secrets
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import rdflib
from rdflib import Variable
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID

from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term, is_iri, to_node
from rdflib_timetravel._query.native.native_run import Run
from rdflib_timetravel._query.native.relations import Window
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.rdflib_engine.extensions import need_rdflib
from rdflib_timetravel._query.rdflib_engine.rdflib_run import run_on_rdflib
from rdflib_timetravel._query.tree import GraphChoice, Query, Var
from rdflib_timetravel._recorder.draft import Draft
from rdflib_timetravel._recorder.spellings import node_of, term_of
from rdflib_timetravel._sources.rdflib_store import graph_term
from rdflib_timetravel._store.reading import PrefixStore
from rdflib_timetravel._timelines.scanning import (
    FIRST_TERM,
    SUBJECT,
    Key,
    QuadPattern,
    Row,
    Scanner,
    terms_of_key,
    tuple_getter,
)

_Solution: TypeAlias = Mapping[Var, Term | None]

#: A draft has no time. Its rows all hold in this window of one moment.
_PRESENT = Window(0, 1)


def solutions(
    draft: Draft, where: Query, graphs: GraphChoice, bindings: Mapping[Var, Term]
) -> list[_Solution]:
    """The values of a query's columns. It reads `graphs`, unless it has a dataset of its own."""
    if draft.engine == "rdflib" or need_rdflib(where.functions):
        return _by_rdflib(draft, where, where.dataset or graphs, bindings)
    run = Run(Plan(where), _PRESENT, bindings, graphs, salt=secrets.token_hex())
    rows = run.on(_DraftScanner(draft)).rows
    return [dict(zip(where.select.columns, row[FIRST_TERM:], strict=True)) for row in rows]


def _by_rdflib(
    draft: Draft, where: Query, graphs: GraphChoice, bindings: Mapping[Var, Term]
) -> list[_Solution]:
    plan = Plan(where)
    dataset = rdflib.Dataset(_WhereStore(draft, graphs, plan.graph_patterns), default_union=True)
    nodes = {Variable(variable.name): node_of(term) for variable, term in bindings.items()}
    found: list[_Solution] = []
    for binding in run_on_rdflib(plan, dataset, nodes).result.bindings:
        solution = dict(bindings)
        for column in where.select.columns:
            node = binding.get(Variable(column.name))
            if node is not None:
                solution[column] = term_of(node)
        found.append(solution)
    return found


class _DraftScanner(Scanner):
    """What the native engine reads. A literal keeps the store's spelling, so that an update can move it unchanged."""

    # Whatever is read can make the commit conflict with another, so a query should stop as soon as it can.
    reads_sparingly = True

    def __init__(self, draft: Draft) -> None:
        self._draft = draft

    def scan(self, pattern: QuadPattern) -> Iterator[Sequence[Row]]:
        quads = [quad for quad in self._draft.match(*pattern.triple) if pattern.reads(quad[3])]
        matches = quads if pattern.by_graph else {quad[:3] for quad in quads}
        terms_of = tuple_getter(pattern.free)
        yield [(*_PRESENT, *terms_of(match)) for match in sorted(matches)]

    def expect(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> None:  # noqa: ARG002
        if SUBJECT in positions:
            subjects = (terms_of_key(key, len(positions))[positions.index(SUBJECT)] for key in keys)
            self._draft.present.load(filter(is_iri, subjects))

    def as_data(self, term: Term) -> Term:
        _, _, stored, _ = self._draft.speller.stored(("", "", term, ""))
        return stored


class _WhereStore(PrefixStore):
    """What rdflib's engine reads.

    Args:
        graph_patterns: A graph is listed only if it matches one of these. To list them all is to read the whole store.
    """

    context_aware = True
    graph_aware = True

    def __init__(self, draft: Draft, graphs: GraphChoice, graph_patterns: Sequence[Pattern]) -> None:
        super().__init__()
        self._draft = draft
        self._graphs = graphs
        self._graph_patterns = graph_patterns

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[tuple[Any, Iterator[Any]]]:
        name = DEFAULT_GRAPH if context is None else graph_term(context)
        terms = [None if node is None else term_of(node) for node in triple_pattern]
        matches = {(s, p, o) for s, p, o, graph in self._draft.match(*terms) if self._shows(name, graph)}
        for subject, predicate, value in sorted(matches):
            yield (to_node(subject), to_node(predicate), node_of(value)), iter(())

    def contexts(self, triple: Any = None) -> Generator[rdflib.Graph, None, None]:  # noqa: ARG002
        names = {graph for pattern in self._graph_patterns for *_, graph in self._draft.match(*pattern)}
        yield rdflib.Graph(self, DATASET_DEFAULT_GRAPH_ID)
        for name in sorted(names - {DEFAULT_GRAPH}):
            if self._shows(name, name):
                identifier: Any = to_node(name)
                yield rdflib.Graph(self, identifier)

    def _shows(self, name: Term, graph: Term) -> bool:
        """Whether the graph that a query knows by a name has the triples of a stored graph."""
        default, named = self._graphs
        if name == DEFAULT_GRAPH:
            return default is None or graph in default
        return graph == name and (named is None or graph in named)
