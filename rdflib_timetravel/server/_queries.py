"""Parsing a client's query and running it within the limits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from typing import Any, NamedTuple

import rdflib
from rdflib import URIRef, Variable
from rdflib.plugins.sparql.algebra import translateQuery, traverse
from rdflib.plugins.sparql.parser import parseUpdate
from rdflib.plugins.sparql.parserutils import CompValue
from rdflib.plugins.sparql.sparql import Query

from rdflib_timetravel._archive.archive import Archive
from rdflib_timetravel._archive.formats import Cell
from rdflib_timetravel._errors import TimeTravelError
from rdflib_timetravel._ocdm.terms import iri_argument
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._store.parsing import parse_error, parse_syntax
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

    prepared: Query
    #: A SELECT's variables, or the names that a table gives to the parts of another answer.
    columns: list[str]
    #: Whether the query sets the order of its rows.
    ordered: bool
    limits: Limits

    @property
    def is_ask(self) -> bool:
        return bool(self.prepared.algebra.name == "AskQuery")

    @property
    def is_select(self) -> bool:
        return bool(self.prepared.algebra.name == "SelectQuery")

    def rows_at(self, view: rdflib.Graph) -> list[Row]:
        """The answer at one moment, as a table."""
        with evaluation():
            result = view.query(self.prepared)
        if self.is_ask:
            return self.rows(bool(result.askAnswer))
        if self.is_select:
            # Iterating over a result would drop a solution in which nothing is bound.
            solutions: Sequence[Any] = result.bindings
            return self.rows(solutions)
        return self.rows(result.graph)

    def across(self, archive: Archive, start: str | None, end: str | None) -> list[HeldRow]:
        """The answer across time, in order of appearance. Each copy of a repeated row is listed."""
        versions = archive.query_versions(self.prepared, start, end)
        question, first, last = versions._question, versions._start, versions._end  # noqa: SLF001
        time_of = versions._time  # noqa: SLF001
        table: list[HeldRow] = []
        positions: dict[tuple[Row, int], int] = {}
        with evaluation():
            for moment, answer in question.answers(first, last):
                time, came = time_of(moment), None if moment == first else moment
                copies: Counter[Row] = Counter()
                previous, positions = positions, {}
                for row in self.rows(answer):
                    copies[row] += 1
                    positions[row, copies[row]] = previous.pop((row, copies[row]), len(table))
                    if positions[row, copies[row]] == len(table):
                        table.append(HeldRow(row, time, time_of(last), came))
                for position in previous.values():
                    table[position] = table[position]._replace(end=time, went=moment)
                check_size(len(table), self.limits)
        return table

    def rows(self, answer: Any) -> list[Row]:
        """An answer of any form as a table."""
        if self.is_ask:
            return [(rdflib.Literal(answer),)]
        check_size(len(answer), self.limits)
        if not self.is_select:
            return list(answer)
        variables = [Variable(name) for name in self.columns]
        return [tuple(map(solution.get, variables)) for solution in answer]


def check_size(rows: int, limits: Limits) -> None:
    if rows > limits.rows:
        raise RefusalError(
            HTTPStatus.UNPROCESSABLE_ENTITY,
            f"the answer is over the limit of {limits.rows:,} rows; ask for less, or add a LIMIT",
        )


@contextmanager
def evaluation() -> Iterator[None]:
    """Put down to the query any error that rdflib raises while it runs one."""
    try:
        yield
    except (RefusalError, TimeTravelError):
        raise
    except Exception as error:
        raise RefusalError(HTTPStatus.BAD_REQUEST, f"cannot evaluate the query: {error}") from error


def check_query(
    text: str,
    prefixes: Mapping[str, Any],
    limits: Limits,
    default_graphs: Sequence[str] = (),
    named_graphs: Sequence[str] = (),
) -> CheckedQuery:
    """Parse a query. The graphs, if any are given, take the place of its FROM and FROM NAMED."""
    variables: list[str] = []

    def inspect(node: object) -> None:
        if isinstance(node, CompValue) and node.name == "ServiceGraphPattern":
            raise RefusalError(HTTPStatus.FORBIDDEN, "SERVICE is refused: this server asks no other server")
        if isinstance(node, Variable):
            variables.append(str(node))

    with _parsing(text):
        parsed = parse_syntax(text)
        traverse(parsed[1], visitPre=inspect)
        selects_all = not parsed[1].projection
        ordered = bool(parsed[1].orderby)
        prepared = translateQuery(parsed, None, prefixes)

    algebra = prepared.algebra
    if default_graphs or named_graphs:
        algebra["datasetClause"] = [*_clauses("default", default_graphs), *_clauses("named", named_graphs)]

    columns = ["subject", "predicate", "object"]
    if algebra.name == "AskQuery":
        columns = ["answer"]
    elif algebra.name == "SelectQuery":
        columns = [str(variable) for variable in algebra.PV]
        if selects_all:
            # rdflib puts the variables of SELECT * in another order in each process.
            columns.sort(key=[*variables, *sorted(columns)].index)
        # One row past the limit is enough to refuse the query, so the rest is never computed.
        algebra["p"] = CompValue("Slice", p=algebra.p, start=0, length=limits.rows + 1)
    return CheckedQuery(prepared, columns, ordered, limits)


def _clauses(kind: str, graphs: Sequence[str]) -> Iterator[CompValue]:
    for graph in graphs:
        yield CompValue("DatasetClause", **{kind: URIRef(iri_argument("graph", graph))})


@contextmanager
def _parsing(text: str) -> Iterator[None]:
    """Explain why rdflib could not parse a query."""
    try:
        yield
    except RefusalError:
        raise
    except Exception as error:  # rdflib raises a bare Exception for an unknown prefix
        if _is_update(text):
            raise RefusalError(HTTPStatus.FORBIDDEN, READ_ONLY) from None
        raise parse_error(error.__cause__ or error) from error


def _is_update(text: str) -> bool:
    with suppress(Exception):
        return bool(parseUpdate(text).request)
    return False
