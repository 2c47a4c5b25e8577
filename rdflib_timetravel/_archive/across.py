"""A query across versions."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import reduce
from typing import TYPE_CHECKING, Any

from rdflib import Variable

from rdflib_timetravel._archive.formats import columns_before, html_table
from rdflib_timetravel._archive.frames import to_frame
from rdflib_timetravel._archive.listings import Spans
from rdflib_timetravel._archive.question import Question, items
from rdflib_timetravel._archive.results import Interval, Period, Span, as_cells
from rdflib_timetravel._archive.versions import time_of
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.intervals import Intervals
from rdflib_timetravel._ocdm.times import Dated, Moment, When, to_datetime, to_moment
from rdflib_timetravel._timelines.locating import between, point_of
from rdflib_timetravel._timelines.points import Point

if TYPE_CHECKING:
    import pandas

_OUT_OF_BOUNDS = "held_at takes only moments between the start and the end of the query"


class QueryVersions:
    """A query's results through time. Nothing is evaluated until it is asked for, and no result is kept.

    Iterating gives each `Period` in order. The last one ends at the `end` that was asked for, and includes it.
    """

    def __init__(self, question: Question, start: Point, end: Point) -> None:
        self._asked = question
        self._bounds = (start, end)
        provider, self._start, self._end = between(question.provider, start, end)
        self._question = replace(question, provider=provider)

    def _time(self, moment: Moment) -> datetime | None:
        return time_of(self._question.provider, moment)

    @property
    def vars(self) -> list[Variable]:
        """The variables of a SELECT, in order; empty for other queries."""
        return list(self._question.plan.variables)

    @property
    def _columns(self) -> list[str]:
        return self._question.plan.columns

    def __iter__(self) -> Iterator[Period]:
        question = self._question
        periods = question.across(self._start, self._end).periods()
        moment, current = next(periods)
        since = self._time(moment)
        for moment, found in periods:
            until = self._time(moment)
            yield Period(since, until, question.answer_of(current))
            since, current = until, found
        yield Period(since, self._time(self._end), question.answer_of(current))

    def spans(self) -> Spans:
        """Each row once, with the intervals in which it held, in order of first appearance."""
        held = self._question.across(self._start, self._end).held()
        spans = Spans(columns=self._columns)
        # Many rows hold for the same times, which are slow to turn into datetimes.
        dated = {intervals: self._dated(intervals) for intervals in set(held.values())}
        for row in sorted(held, key=lambda row: held[row][0]):
            spans.append(Span(row, dated[held[row]]))
        return spans

    def _dated(self, intervals: Intervals) -> tuple[Interval, ...]:
        return tuple(Interval(self._time(start), self._time(min(end, self._end))) for start, end in intervals)

    def held_at(self, *moments: When) -> list[Any]:
        """The rows that are in the result at every one of these moments, as a bag."""
        if not moments:
            raise UsageError("held_at needs at least one moment")
        bags = (Counter(self._items_at(when)) for when in moments)
        return list(reduce(Counter.__and__, bags).elements())

    def _items_at(self, when: When) -> list[Any]:
        point = point_of(self._asked.provider, when)
        start, end = self._bounds
        if point.branch is not None or not start.order <= point.order <= end.order:
            raise UsageError(_OUT_OF_BOUNDS)
        return self._asked.items_at(point)

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each row of each period: `start`, `end`, and the query's variables."""
        columns = columns_before(["start", "end"], self._columns)
        rows = ((period.start, period.end, *as_cells(row)) for period in self for row in items(period.result))
        return to_frame(columns, rows, times=columns[:2])

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no archive to read from, so it takes every period with it."""
        timezone = self._question.provider.settings.timezone
        return _KeptVersions, (_Kept(list(self), self.spans(), self.vars, self._columns, timezone),)

    def __repr__(self) -> str:
        start, end = (self._time(moment) or "..." for moment in (self._start, self._end))
        return f"<QueryVersions from {start} to {end}>"

    def _repr_html_(self) -> str:
        rows = (
            (period.start, period.end, as_cells(row))
            for period in self
            for row in items(period.result) or [()]
        )
        return html_table(["start", "end", " ".join(self.vars) or "result"], rows)


@dataclass(frozen=True)
class _Kept:
    """All that a pickled `QueryVersions` holds."""

    periods: list[Period]
    spans: Spans
    variables: list[Variable]
    columns: list[str]
    timezone: tzinfo


class _KeptVersions(QueryVersions):
    """A query's results through time, as they were when they were pickled."""

    def __init__(self, kept: _Kept) -> None:
        self._kept = kept

    @property
    def vars(self) -> list[Variable]:
        return list(self._kept.variables)

    @property
    def _columns(self) -> list[str]:
        return self._kept.columns

    def __iter__(self) -> Iterator[Period]:
        return iter(self._kept.periods)

    def spans(self) -> Spans:
        return Spans(self._kept.spans, self._columns)

    def _items_at(self, when: When) -> list[Any]:
        if isinstance(when, Dated):
            # Only the archive can tell apart commits that share a time.
            raise UsageError("a pickled result has no commits: give held_at a time")
        time = to_datetime(to_moment(when, self._kept.timezone))
        begun = [period for period in self if period.start is None or period.start <= time]
        end = self._kept.periods[-1].end
        if not begun or (end is not None and time > end):
            raise UsageError(_OUT_OF_BOUNDS)
        return items(begun[-1].result)

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeptVersions, (self._kept,)

    def __repr__(self) -> str:
        periods = self._kept.periods
        return f"<QueryVersions from {periods[0].start or '...'} to {periods[-1].end or '...'}>"
