"""The lists and iterators that the archive returns. Each can become a pandas frame."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.formats import cell, columns_before, html_table
from rdflib_timetravel._archive.frames import to_frame
from rdflib_timetravel._archive.results import (
    EntityChange,
    Fault,
    ResultDelta,
    Span,
    Version,
    as_cells,
    row_changes,
    signed,
)
from rdflib_timetravel._query.rows import TRIPLE_COLUMNS
from rdflib_timetravel._timelines.timeline import Triple

if TYPE_CHECKING:
    import pandas

_T = TypeVar("_T")


class Versions(list[Version]):
    """An entity's versions."""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each version. `added` and `removed` count its quads."""
        fields = ["entity", "time", "until", "kind", "agents", "sources", "description", "snapshot"]
        rows = [(*_values(version, fields), len(version.added), len(version.removed)) for version in self]
        return to_frame([*fields, "added", "removed"], rows, times=["time", "until"])

    def _repr_html_(self) -> str:
        fields = ["time", "entity", "kind", "agents", "description"]
        return html_table(
            [*fields, "change"], ((*_values(version, fields), _patch(version)) for version in self)
        )


class Commits(list[Commit]):
    """A history's commits."""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each commit. `entities` counts those that it touched."""
        fields = ["id", "time", "agents", "sources", "description", "tags"]
        rows = [(*_values(commit, fields), len(commit.entities)) for commit in self]
        return to_frame([*fields, "entities"], rows, times=["time"])

    def _repr_html_(self) -> str:
        fields = ["id", "time", "agents", "description", "tags"]
        return html_table(fields, (_values(commit, fields) for commit in self))


class EntityChanges(list[EntityChange]):
    """What happened to each entity in an interval."""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each entity. `added`, `removed` and `merges` are counts."""
        fields, counted = ["entity", "created", "deleted"], ["added", "removed", "merges"]
        rows = [(*_values(change, fields), *map(len, _values(change, counted))) for change in self]
        return to_frame([*fields, *counted], rows, times=["created", "deleted"])

    def _repr_html_(self) -> str:
        fields = ["entity", "created", "deleted", "merges"]
        return html_table(
            [*fields, "change"], ((*_values(change, fields), _patch(change)) for change in self)
        )


class Spans(list[Span]):
    """The rows of a query's answer, each with the intervals in which it held."""

    def __init__(self, spans: Iterable[Span] = (), columns: Sequence[str] = ()) -> None:
        super().__init__(spans)
        self._columns = columns

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each interval of each row: `start`, `end`, and the query's variables."""
        columns = columns_before(["start", "end"], self._columns)
        rows = [(*interval, *as_cells(span.row)) for span in self for interval in span.intervals]
        return to_frame(columns, rows, times=columns[:2])


class Blame(dict[Triple, Version | None]):
    """For each triple, the version that brought it."""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each triple, with the time, agents and description of its version."""
        fields = ["time", "agents", "description", "snapshot"]
        rows = []
        for triple, version in self.items():
            about = [None] * len(fields) if version is None else _values(version, fields)
            rows.append((*triple, *about))
        return to_frame([*TRIPLE_COLUMNS, *fields], rows, times=["time"])


class _Stream(Iterator[_T]):
    """An iterator that can be pickled, by first reading what is left of it."""

    def __init__(self, items: Iterable[_T]) -> None:
        self._items = iter(items)

    def __next__(self) -> _T:
        return next(self._items)

    def __getstate__(self) -> dict[str, Any]:
        left = list(self._items)
        self._items = iter(left)
        return {**vars(self), "_items": iter(left)}


class ResultDeltas(_Stream[ResultDelta]):
    """The changes to a query's answer, found as they are asked for."""

    def __init__(self, deltas: Iterable[ResultDelta], columns: Sequence[str]) -> None:
        super().__init__(deltas)
        self._columns = columns

    def to_frame(self) -> "pandas.DataFrame":
        """The changes that have not been read yet: `time`, `change`, and the query's variables."""
        columns = columns_before(["time", "change"], self._columns)
        rows = [(delta.time, change, *as_cells(row)) for delta in self for change, row in row_changes(delta)]
        return to_frame(columns, rows, times=columns[:1])


class Faults(_Stream[Fault]):
    """The faults in a history, found as they are asked for."""

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each fault that has not been read yet."""
        fields = ["kind", "entity", "snapshot", "cause"]
        return to_frame(fields, [_values(fault, fields) for fault in self])


def _values(result: object, fields: Sequence[str]) -> list[Any]:
    return [getattr(result, name) for name in fields]


def _patch(change: Version | EntityChange) -> str:
    lines = []
    for sign, (_, predicate, value, _) in signed(change.removed, change.added):
        lines.append(f"{sign} {cell(predicate)} {cell(value)}")
    return "\n".join(lines)
