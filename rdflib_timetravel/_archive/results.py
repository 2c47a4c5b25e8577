"""What the archive's questions return."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import InitVar, dataclass, fields
from datetime import datetime
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

import rdflib
from rdflib import URIRef
from rdflib.query import ResultRow

from rdflib_timetravel._archive.formats import cell, columns_before, html_table
from rdflib_timetravel._archive.frames import to_frame
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import terms
from rdflib_timetravel._ocdm.damage import FaultKind
from rdflib_timetravel._ocdm.entries import to_blocks
from rdflib_timetravel._ocdm.updates import write_update
from rdflib_timetravel._query.rows import TRIPLE_COLUMNS, columns_of
from rdflib_timetravel._timelines.timeline import Node, Triple

if TYPE_CHECKING:
    import pandas

Quad: TypeAlias = tuple[Node, Node, Node, Node | None]
Kind: TypeAlias = Literal["creation", "modification", "deletion", "restoration", "merge"]
#: A SELECT's rows, an ASK's answer, or the graph of a CONSTRUCT or DESCRIBE.
Answer: TypeAlias = list[ResultRow] | bool | rdflib.Graph

_T = TypeVar("_T")
_CHANGES = {"-": "removed", "+": "added"}


def signed(removed: Iterable[_T], added: Iterable[_T]) -> Iterator[tuple[str, _T]]:
    """Removals, then additions, in a fixed order."""
    for sign, items in (("-", removed), ("+", added)):
        yield from ((sign, item) for item in sorted(items, key=cell))


def _terms(quads: Iterable[Quad]) -> list[terms.Quad]:
    read = terms.from_node
    return sorted(
        (read(s), read(p), read(o), terms.DEFAULT_GRAPH if g is None else read(g)) for s, p, o, g in quads
    )


class QuadChange(NamedTuple):
    """One quad of a delta. `change` is "removed" or "added"."""

    change: str
    subject: Node
    predicate: Node
    object: Node
    graph: Node | None


class RowChange(NamedTuple):
    """One row of a query's delta. `change` is "removed" or "added"."""

    change: str
    row: Any


@dataclass(frozen=True)
class Delta:
    """The net change between two moments, as sets of `(s, p, o, graph or None)`."""

    added: frozenset[Quad]
    removed: frozenset[Quad]

    def to_patch(self) -> str:
        """The change as one RDF Patch transaction."""
        sides = (("D", self.removed), ("A", self.added))
        lines = [f"{mark} {terms.spell_quad(quad)}" for mark, quads in sides for quad in _terms(quads)]
        return "\n".join(["TX .", *lines, "TC .", ""])

    def to_sparql(self) -> str:
        """The SPARQL Update that turns the earlier state into the later."""
        removed = _terms(self.removed)
        if any(terms.is_blank(term) for quad in removed for term in quad):
            raise UsageError("SPARQL's DELETE DATA cannot name the blank nodes in this delta; use to_patch()")
        update = write_update(to_blocks(removed), to_blocks(_terms(self.added)), "\n")
        return update or "INSERT DATA { }"  # rdflib refuses ""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each quad: `change`, `subject`, `predicate`, `object` and `graph`."""
        return to_frame(QuadChange._fields, self)

    def __iter__(self) -> Iterator[QuadChange]:
        for sign, quad in signed(self.removed, self.added):
            yield QuadChange(_CHANGES[sign], *quad)

    def __bool__(self) -> bool:
        return bool(self.added or self.removed)

    def __repr__(self) -> str:
        return f"<Delta +{len(self.added)} -{len(self.removed)}>"

    def _repr_html_(self) -> str:
        rows = ((sign, *quad) for sign, quad in signed(self.removed, self.added))
        return html_table(["", *TRIPLE_COLUMNS, "graph"], rows)


@dataclass(frozen=True, kw_only=True)
class Version:
    """An entity as one snapshot left it, from `time` up to but not including `until`."""

    entity: URIRef
    snapshot: URIRef
    kind: Kind
    #: None only where damage has lost it.
    time: datetime | None
    #: None for the current version.
    until: datetime | None
    agents: tuple[Node, ...]
    sources: tuple[Node, ...]
    description: str | None
    #: The entities that this one absorbed here.
    absorbed: tuple[URIRef, ...]
    added: frozenset[Quad]
    removed: frozenset[Quad]
    #: Every (predicate, object) of the snapshot.
    metadata: frozenset[tuple[Node, Node]]
    #: Reads the entity's triples. It is not a field, so that pandas does not make a column of it.
    _triples: InitVar[Callable[[], Iterable[Triple]]] = tuple

    def __post_init__(self, _triples: Callable[[], Iterable[Triple]]) -> None:
        vars(self)["_triples"] = _triples

    @cached_property
    def graph(self) -> rdflib.Graph:
        """A copy of the entity's triples in this version."""
        graph = rdflib.Graph()
        graph += vars(self)["_triples"]()
        return graph

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes its own triples with it, and not the entity's whole history."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return {**state, "_triples": partial(tuple, tuple(vars(self)["_triples"]()))}

    def __repr__(self) -> str:
        change = f"+{len(self.added)} -{len(self.removed)}"
        return (
            f"<Version {self.kind} of {cell(self.entity)} at {cell(self.time) or 'an unknown time'} {change}>"
        )


class Merge(NamedTuple):
    """One entity absorbing another."""

    time: datetime | None
    survivor: URIRef
    absorbed: URIRef


@dataclass(frozen=True)
class EntityChange:
    """What happened to one entity in an interval."""

    entity: URIRef
    #: When it was created, if that was within the interval.
    created: datetime | None
    #: When it was deleted, if that was within the interval and it was not restored by the end.
    deleted: datetime | None
    added: frozenset[Quad]
    removed: frozenset[Quad]
    merges: tuple[Merge, ...]

    def __repr__(self) -> str:
        events = "".join(
            f" {name} {cell(time)}"
            for name, time in (("created", self.created), ("deleted", self.deleted))
            if time
        )
        return f"<EntityChange {cell(self.entity)}{events} +{len(self.added)} -{len(self.removed)}>"


@dataclass(frozen=True)
class Period:
    """A query's result from `start` up to `end`. An end that is open is None."""

    start: datetime | None
    end: datetime | None
    result: Answer

    def __repr__(self) -> str:
        if isinstance(self.result, bool):
            size = str(self.result)
        else:
            count, unit = len(self.result), "row" if isinstance(self.result, list) else "triple"
            size = f"{count} {unit}{'s' * (count != 1)}"
        return f"<Period {cell(self.start) or '...'} to {cell(self.end) or '...'}: {size}>"


class Interval(NamedTuple):
    """From `start` up to `end`. An end that is open is None."""

    start: datetime | None
    end: datetime | None


class Span(NamedTuple):
    """A row of a result, and the intervals in which it held."""

    row: Any
    intervals: tuple[Interval, ...]


@dataclass(frozen=True, eq=False)
class ResultDelta:
    """The bag difference of two results: rows for a SELECT, triples for a CONSTRUCT, booleans for an ASK."""

    #: The moment of the later result.
    time: datetime
    added: list[Any]
    removed: list[Any]

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each that came or went: `time`, `change`, and the query's variables."""
        columns = columns_before(["time", "change"], columns_of(self.added or self.removed))
        rows = [(self.time, change, *as_cells(row)) for change, row in row_changes(self)]
        return to_frame(columns, rows, times=columns[:1])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ResultDelta):
            return NotImplemented
        return (self.time, self.added, self.removed) == (other.time, other.added, other.removed)

    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return bool(self.added or self.removed)

    def __repr__(self) -> str:
        return f"<ResultDelta at {cell(self.time)} +{len(self.added)} -{len(self.removed)}>"

    def _repr_html_(self) -> str:
        rows = ((sign, *as_cells(row)) for sign, row in signed(self.removed, self.added))
        return html_table(["", *columns_of(self.added or self.removed)], rows)


class QueryDiff(ResultDelta):
    """A delta that is a whole answer, which `pandas.DataFrame` reads row by row.

    One of a series of deltas must not be iterable, or pandas would not read its fields as columns.
    """

    def __iter__(self) -> Iterator[RowChange]:
        return row_changes(self)


def row_changes(delta: ResultDelta) -> Iterator[RowChange]:
    for sign, row in signed(delta.removed, delta.added):
        yield RowChange(_CHANGES[sign], row)


def as_cells(row: Any) -> tuple[Any, ...]:
    """A row, a triple or an ASK's answer as the cells of a table."""
    return (row,) if isinstance(row, bool) else tuple(row)


@dataclass(frozen=True)
class Fault:
    """One piece of damage in the provenance, or one contradiction between it and the data."""

    kind: FaultKind
    entity: URIRef
    snapshot: URIRef
    cause: str

    def __str__(self) -> str:
        return f"{self.kind} in {cell(self.entity)} at {cell(self.snapshot)}: {self.cause}"
