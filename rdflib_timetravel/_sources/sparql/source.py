"""A SPARQL endpoint as a source."""

import re
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import (
    XSD,
    Quad,
    Term,
    has_blank,
    is_blank,
    is_iri,
    literal,
    split_literal,
    text_of,
)
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._sources.base import Source, Statement
from rdflib_timetravel._sources.sparql import queries
from rdflib_timetravel._sources.sparql.blank_nodes import BlankNodes, labels_last
from rdflib_timetravel._sources.sparql.connection import Connection
from rdflib_timetravel._sources.sparql.patterns import is_valid_iri
from rdflib_timetravel._sources.sparql.queries import Layout, Select
from rdflib_timetravel._sources.sparql.results import Results, Row
from rdflib_timetravel._sources.sparql.text_search import index_pattern

_OUTLINES_PER_QUERY = 127
_VIRTUOSO_GRAPHS = re.compile(
    r"http://www\.openlinksw\.com/schemas/virtrdf#|http://www\.w3\.org/ns/ldp#|https?://[^/]+/(sparql|DAV/?)"
    r"|urn:activitystreams-owl:map|urn:core:services:sparql"
)


class SparqlSource(Source):
    """Reads through SELECT queries alone, and checks every row against the scope again."""

    remote = True

    def __init__(
        self, connection: Connection, graph: Term, text_search: str | None, ttl: float, label: str
    ) -> None:
        self.name = f"the endpoint {connection.name}"
        self._connection, self._results = connection, Results(connection)
        self._text_search, self._ttl, self._label = text_search, ttl, label
        self._layout = Layout(graph=graph)
        self._blank_nodes: BlankNodes | None = None

    def refresh(self) -> None:
        self._layout, self._blank_nodes = Layout(graph=self._layout.graph), None

    def _learn(self, traits: Iterable[Term], *, separate: bool = False) -> Layout:
        found = set(map(text_of, traits))
        # A store with no named graph yet does not show its kind, and reading both ways loses nothing.
        union = "named" in found and "separate" not in found and not separate
        self._layout = replace(self._layout, union=union, virtuoso="virtuoso" in found)
        return self._layout

    def _known_layout(self) -> Layout:
        layout = self._layout
        return (
            layout
            if layout.union is not None
            else self._learn(row[0] for row in self._all([queries.traits()]))
        )

    def _all(self, selects: Iterable[Select]) -> list[Row]:
        return self._limited(selects, None) or []

    def _limited(self, selects: Iterable[Select], limit: int | None) -> list[Row] | None:
        found: list[Row] = []
        for select in selects:
            rows = self._results.whole(select, limit)
            if rows is None:
                return None
            found += rows
        return found

    def _stream(self, selects: Iterable[Select], page: int) -> Iterator[Row]:
        return (row for select in selects for row in self._results.stream(select, page))

    def _quads(self, rows: Iterable[Row], layout: Layout, scope: Scope) -> set[Quad]:
        quads = set()
        for s, p, o, g, *exact in rows:
            if layout.virtuoso and _VIRTUOSO_GRAPHS.fullmatch(g):
                continue
            if layout.virtuoso and o.endswith((XSD + "double", XSD + "float")) and text_of(exact[0]):
                o = literal(text_of(exact[0]), split_literal(o)[1])  # noqa: PLW2901
            quads.add((s, p or scope.predicate or "", o, g or layout.graph))
        return {quad for quad in quads if scope.admits(quad) and not names.is_provenance(quad)}

    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        one_query = scope.subjects is not None and len(scope.subjects) == 1 and is_iri(min(scope.subjects))
        layout = self._layout if one_query else self._known_layout()
        rows = self._limited(queries.data(layout, scope), limit)
        if rows is None:
            return None
        if layout.union is None and rows:
            named = {row[:3] for row in rows if row[3]}
            unnamed = {row[:3] for row in rows if not row[3]}
            layout = self._learn((row[4] for row in rows), separate=not named <= unnamed)
            if layout.virtuoso:
                return self.data(scope, limit)
            rows = [
                row[:4] for row in rows if row[0] and (row[3] or not layout.union or row[:3] not in named)
            ]
        quads = self._quads(rows, layout, scope)
        blank = [quad for quad in quads if has_blank(quad)]
        if blank or any(map(is_blank, [*(scope.subjects or ()), *(scope.objects or ())])):
            return [*quads.difference(blank), *self._blank_quads(scope, len(blank))]
        return quads

    def _blank_quads(self, scope: Scope, at_least: int) -> list[Quad]:
        table = self._blank_nodes
        if (
            table
            and time.monotonic() - table.read_at < self._ttl
            and len(found := table.within(scope)) >= at_least
        ):
            return found
        layout = self._known_layout()
        query = queries.blank_nodes(layout)
        rows = self._results.single(query)
        quads = self._quads(self._all([query]) if rows is None else rows, layout, Scope())
        if rows is None and not labels_last(quads):
            raise self._connection.fail(
                "has more blank nodes than fit in one reply, and relabels them in each"
            )
        table = self._blank_nodes = BlankNodes(quads, self._label)
        return table.within(scope)

    def subjects(self, scope: Scope, page: int) -> Iterator[Term]:
        blank = any(map(is_blank, scope.objects or ()))
        for (name,) in self._stream(queries.subjects(self._known_layout(), scope), page):
            if is_iri(name):
                yield name
            else:
                blank = True
        if blank:
            yield from (quad[0] for quad in self._blank_quads(scope, 0))

    def sample(self, scope: Scope, size: int) -> Iterable[Term]:
        selects = queries.data(self._known_layout(), scope)
        return [
            row[0]
            for select in selects
            for row in islice(self._results.stream(select, size), size)
            if is_iri(row[0])
        ]

    def lookup(self, scope: Scope) -> Iterable[Quad]:
        rows = self._all(queries.lookup(self._layout, scope))
        return filter(scope.admits, [(s, p or scope.predicate or "", o, "") for s, p, o in rows])

    def has_snapshots(self) -> bool:
        return self._results.whole(queries.any_snapshot(self._layout), 0) is None

    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterable[Statement]:
        rows = self._all(queries.snapshots(self._layout, entities, essentials=scope is not None))
        return [Statement(*row) for row in rows]

    def outlines(self, entities: Collection[Term]) -> dict[Term, dict[Term, Term]]:
        outlines: dict[Term, dict[Term, Term]] = {}
        listed = [entity for entity in entities if is_valid_iri(entity)] if not self._layout.graph else []
        for start in range(0, len(listed), _OUTLINES_PER_QUERY):
            batch = listed[start : start + _OUTLINES_PER_QUERY]
            found = dict(_vouched(batch, self._results.single(queries.outlines(self._layout, batch))))
            outlines.update(found)
            if sum(map(len, found.values())) < 3 * len(batch):  # such short chains are as cheap to read whole
                break
        return outlines

    def _index(self, scope: Scope) -> str | None:
        return index_pattern(self._text_search, scope) if self._text_search else None

    def mentions(self, scope: Scope, limit: int | None = None) -> Collection[Statement] | None:
        rows = self._limited(queries.mentions(self._known_layout(), scope, self._index(scope)), limit)
        return (
            None if rows is None else [Statement(e, se, names.HAS_UPDATE, update) for e, se, update in rows]
        )

    def entities(self, scope: Scope, page: int) -> Iterable[Term]:
        selects = queries.entities(self._known_layout(), scope, self._index(scope))
        return (row[0] for row in self._stream(selects, page))

    def lost_updates(self) -> Iterable[Statement]:
        if self._text_search:  # the index is there to avoid every scan
            return []
        rows = self._all([queries.lost_updates(self._known_layout())])
        return [Statement(entity, snapshot, names.GENERATED_AT, when) for entity, snapshot, when in rows]

    def dated(self, start: Moment, end: Moment, page: int) -> Iterable[tuple[Term, Term]]:
        return (
            (row[0], row[1]) for row in self._stream([queries.dated(self._known_layout(), start, end)], page)
        )

    def stubs(self, page: int) -> Iterable[Term]:
        return (row[0] for row in self._stream([queries.stubs(self._known_layout())], page))


def _vouched(entities: list[Term], rows: list[Row] | None) -> Iterator[tuple[Term, dict[Term, Term]]]:
    """The entities whose every snapshot has one time and, but for the ends, one update and one end."""
    if rows is None:
        return
    times: dict[Term, dict[Term, Term]] = {entity: {} for entity in entities}
    counts: dict[tuple[Term, Term], str] = {}
    doubled = set()
    for name, predicate, value in rows:
        if predicate:
            counts[name, predicate] = text_of(value)
            continue
        entity = name.rpartition("/prov/se/")[0]
        if entity in times and times[entity].setdefault(name, value) != value:
            doubled.add(entity)
    for entity, outline in times.items():
        graph, links = entity + names.PROVENANCE_GRAPH_END, str(max(len(outline) - 1, 0))
        if (
            entity not in doubled
            and counts.get((entity, names.SPECIALIZATION_OF), "0") == str(len(outline))
            and counts.get((graph, names.HAS_UPDATE), "0") == links
            and counts.get((graph, names.INVALIDATED_AT), "0") == links
        ):
            yield entity, outline
