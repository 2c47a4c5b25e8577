"""Parsing a client's query and running it within the limits."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from http import HTTPStatus
from operator import attrgetter
from typing import Any, NamedTuple

import rdflib

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._archive.formats import Cell
from rdflib_timetravel._archive.versions import time_of
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import iri_argument
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.plans import Plan, plan_of_text
from rdflib_timetravel._query.syntax.update_parser import parse_update
from rdflib_timetravel._query.tree import GraphChoice
from rdflib_timetravel.server._exchanges import READ_ONLY, RefusalError
from rdflib_timetravel.server._limits import Limits

Row = tuple[Cell, ...]


class HeldRow(NamedTuple):
    """A row, and one unbroken stretch of time in which it was in the answer."""

    row: Row
    #: None for an end that is open.
    start: datetime | None = None
    end: datetime | None = None
    #: The moments of the changes that brought it and took it away. None at an edge of the window.
    came: Moment | None = None
    went: Moment | None = None


@dataclass(frozen=True)
class CheckedQuery:
    """A query that reaches nothing outside the history."""

    plan: Plan
    limits: Limits

    @property
    def columns(self) -> list[str]:
        """A SELECT's variables, or the names that a table gives to the parts of another answer."""
        return self.plan.columns

    @property
    def ordered(self) -> bool:
        """Whether the query sets the order of its rows."""
        return bool(self.plan.query.select.order)

    @property
    def is_ask(self) -> bool:
        return self.plan.query.form == "ASK"

    @property
    def is_select(self) -> bool:
        return self.plan.query.form == "SELECT"

    def rows_at(self, view: rdflib.Graph) -> list[Row]:
        """The answer at one moment, as a table."""
        plan: Any = self._within_the_limit()
        result = view.query(plan)
        check_size(len(result), self.limits)
        if self.is_select:
            # Iterating over rdflib's result would drop a solution in which nothing is bound.
            solutions: Sequence[Any] = result.bindings
            return [tuple(map(solution.get, plan.variables)) for solution in solutions]
        return list(map(_as_row, result))

    def _within_the_limit(self) -> Plan:
        """One row past the limit is enough to refuse a query, so the rest is never kept."""
        select, most = self.plan.query.select, self.limits.rows + 1
        if not self.is_select or (select.limit is not None and select.limit <= most):
            return self.plan
        return self.plan.changed(select=replace(select, limit=most))

    def across(self, archive: Archive, start: str | None, end: str | None) -> list[HeldRow]:
        """The answer across time, in order of appearance. Each copy of a repeated row is listed."""
        question, first, last = reader_of(archive).question_between(self.plan, start, end)
        copies = []
        for copy in question.limited_to(self.limits.rows).across(first, last).copies():
            copies.append(copy)
            check_size(len(copies), self.limits)
        table = []
        for since, until, item in sorted(copies, key=attrgetter("start")):
            row = HeldRow(
                _as_row(item),
                start=time_of(question.provider, since),
                end=time_of(question.provider, min(until, last)),
                came=since if since > first else None,
                went=until if until <= last else None,
            )
            table.append(row)
        return table


def _as_row(item: Any) -> Row:
    return (rdflib.Literal(item),) if isinstance(item, bool) else tuple(item)


def check_size(rows: int, limits: Limits) -> None:
    if rows > limits.rows:
        raise RefusalError(
            HTTPStatus.UNPROCESSABLE_ENTITY,
            f"the answer is over the limit of {limits.rows:,} rows; ask for less, or add a LIMIT",
        )


def check_query(
    text: str,
    prefixes: Mapping[str, Any],
    limits: Limits,
    default_graphs: Sequence[str] = (),
    named_graphs: Sequence[str] = (),
) -> CheckedQuery:
    """Parse a query. The graphs, if any are given, take the place of its FROM and FROM NAMED."""
    try:
        plan = plan_of_text(text, prefixes)
    except UsageError:
        if _is_update(text):
            raise RefusalError(HTTPStatus.FORBIDDEN, READ_ONLY) from None
        raise
    if plan.query.has_service:
        raise RefusalError(HTTPStatus.FORBIDDEN, "SERVICE is refused: this server asks no other server")
    if default_graphs or named_graphs:
        plan = plan.changed(dataset=GraphChoice(_graphs(default_graphs), _graphs(named_graphs)))
    return CheckedQuery(plan, limits)


def _graphs(iris: Sequence[str]) -> frozenset[str]:
    return frozenset(iri_argument("graph", iri) for iri in iris)


def _is_update(text: str) -> bool:
    with suppress(UsageError):
        # What an undeclared prefix stands for makes no difference here.
        return bool(parse_update(text, lambda prefix: f"{prefix}:"))
    return False
