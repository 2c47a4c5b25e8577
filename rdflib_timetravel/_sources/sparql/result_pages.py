"""Whole SELECT results, from a server that may cap them or give up part-way without saying so."""

import json
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple
from urllib.parse import quote_plus

import pyoxigraph

from rdflib_timetravel._ocdm.long_terms import is_overflow
from rdflib_timetravel._ocdm.terms import Term, literal, text_of
from rdflib_timetravel._sources.sparql.connection import Connection, Reply, StatusError
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError
from rdflib_timetravel._sources.sparql.select import END, TEXT_OR_EMPTY, Row, SelectQuery

# Virtuoso sends this header with a reply that has as many rows as its cap allows.
_CAP_HEADER = "X-SPARQL-MaxRows"
# Most servers take 8 kB in the head of a request. Some just hang up on more, so we do not try.
_LONGEST_GET = 7000
_TRIES_FOR_WHOLE_ROWS = 4
_TOO_LONG = frozenset({413, 414, 431})


class Part(NamedTuple):
    """The rows of one reply."""

    rows: list[Row]
    #: Whether the server sent every row that it was asked for.
    complete: bool
    reply: Reply


class QueryHabits(NamedTuple):
    """What a server's dialect says of the form of queries. `Dialect` explains each field."""

    keeps_union_order: bool = False
    text_or_empty: str = TEXT_OR_EMPTY
    adapt: Callable[[str], str] = str


_STANDARD = QueryHabits()


class Results:
    """Runs SELECT queries. A reply that is not whole is paged or refused, and never passed on.

    Args:
        parameters: Sent with every query.
    """

    def __init__(
        self, connection: Connection, parameters: Mapping[str, str], habits: QueryHabits = _STANDARD
    ) -> None:
        self._connection = connection
        self.parameters = parameters
        self._habits = habits
        self._sort = not habits.keeps_union_order
        #: The length of the shortest query that the server has refused as too long.
        self._refused_length = math.inf

    def some(self, query: SelectQuery, size: int) -> list[Row]:
        """Any rows, up to so many."""
        return self._parse(self._ask(query.text(size)), query)

    def part(self, query: SelectQuery, limit: int | None = None) -> Part:
        """As much of the result as one reply holds."""
        for _ in range(_TRIES_FOR_WHOLE_ROWS):
            reply = self._ask(query.closed_text(limit, sort=self._sort))
            rows = self._parse(reply, query)
            if not _lacks_an_object(query, rows):
                break
        else:
            raise self._connection.fail("keeps sending triples that have no object")
        closed = bool(rows) and END in rows[-1]
        if closed:
            rows.pop()
        elif any(END in row for row in rows):
            # The server did not put the closing row last, so the row proves nothing until it is sorted.
            if self._sort:
                raise self._connection.fail("ignores ORDER BY, so its replies cannot be shown to be whole")
            self._sort = True
            return self.part(query, limit)
        return Part(rows, closed and _CAP_HEADER not in reply.headers, reply)

    def all(self, query: SelectQuery) -> list[Row]:
        """The whole result."""
        part = self.part(query)
        if part.complete:
            return part.rows
        return list(self._pages(query, len(part.rows)))

    def at_most(self, query: SelectQuery, limit: int | None) -> list[Row] | None:
        """The whole result, or None if it has more than `limit` rows."""
        if limit is None:
            return self.all(query)
        part = self.part(query, limit + 1)
        rows = part.rows
        if not part.complete and len(rows) <= limit:
            rows = []
            for row in self._pages(query, len(part.rows)):
                rows.append(row)
                if len(rows) > limit:
                    break
        if len(rows) > limit:
            return None
        return rows

    def stream(self, queries: Iterable[SelectQuery], page: int) -> Iterator[Row]:
        """The whole result of each query, holding about `page` rows at a time. Rows may repeat."""
        for query in queries:
            part = self.part(query, page)
            size, complete = len(part.rows), part.complete
            yield from part.rows
            del part
            if not complete:
                yield from self._pages(query, size)
            elif size == page:
                yield from self._large(query, page)

    def _ask(self, text: str, spool: IO[bytes] | None = None) -> Reply:
        endpoint = f"the endpoint {self._connection.name}"
        if self._connection.method == "GET" and len(quote_plus(text)) > _LONGEST_GET:
            raise QueryTooLongError(f"{endpoint} is read by GET, and a query is too long for a URL")
        if len(text) >= self._refused_length:
            raise QueryTooLongError(f"{endpoint} refuses a query of {len(text)} characters as too long")
        try:
            return self._connection.ask(self._habits.adapt(text), parameters=self.parameters, spool=spool)
        except StatusError as error:
            if error.reply.status not in _TOO_LONG:
                raise
            self._refused_length = len(text)
            raise QueryTooLongError(str(error)) from None

    def _large(self, query: SelectQuery, page: int) -> Iterator[Row]:
        """Fetch a result into a file. That costs the server one scan, where each page would cost one."""
        with tempfile.TemporaryFile("w+") as lines:
            with tempfile.TemporaryFile() as body:
                reply = self._ask(query.closed_text(None, sort=self._sort), spool=body)
                whole = _CAP_HEADER not in reply.headers and _transcribe(body, query, lines)
            if whole:
                lines.seek(0)
                yield from map(json.loads, lines)
            else:
                yield from self._pages(query, page)

    def _pages(self, query: SelectQuery, cap: int) -> Iterator[Row]:
        """Page by a key made from each row. Unlike OFFSET, that skips nothing when others write."""
        size = cap - 2  # A page and its closing row stay below the cap.
        first_key = ""
        while size > 1:
            part = self.part(query.from_key(first_key, self._habits.text_or_empty), size)
            keys = [text_of(row.pop("key", "")) for row in part.rows]
            is_last = len(keys) < size
            is_in_order = [first_key, *keys] == sorted([first_key, *keys])
            if not (part.complete and is_in_order and (is_last or keys[-1] > first_key)):
                break
            yield from part.rows
            if is_last:
                return
            first_key = keys[-1]
        raise self._connection.fail(
            f"stopped a result after {cap} rows, at its row cap or its time limit, and the result cannot be paged"
        )

    def _parse(self, reply: Reply, query: SelectQuery) -> list[Row]:
        try:
            document = json.loads(reply.body, object_hook=_decode)
            if not set(query.variables) <= set(document["head"]["vars"]):
                raise self._connection.fail("sent the result of some other query")
            return list(document["results"]["bindings"])
        except NotImplementedError:
            raise self._connection.fail("holds RDF 1.2 triple terms, which are not supported") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            ending = self._connection.excerpt(reply.body.decode(errors="replace"), end=True)
            raise self._connection.fail(
                f"sent a reply that is cut off or is not SPARQL JSON; it ends {ending}"
            ) from None


def _lacks_an_object(query: SelectQuery, rows: list[Row]) -> bool:
    """Virtuoso can leave out the object of a triple that is deleted while it writes the reply."""
    return "o" in query.variables and any("o" not in row and ("s" in row or "se" in row) for row in rows)


def _decode(node: dict[str, Any]) -> Any:
    """Make each term as soon as it is parsed, so that the dicts of a large reply are never all alive."""
    kind = node.get("type")
    if kind is None:
        return node
    if kind == "uri":
        iri = node["value"]
        if iri[:1] in {"", '"', "_"}:  # It must not be taken for another kind of term.
            return f"<{iri}>"
        return iri
    if kind in ("literal", "typed-literal"):
        return literal(node["value"], node.get("datatype"), node.get("xml:lang"))
    if kind == "bnode":
        return "_:" + node["value"]
    if kind == "triple":
        raise NotImplementedError
    raise ValueError(kind)


def _transcribe(body: IO[bytes], query: SelectQuery, lines: IO[str]) -> bool:
    """Write each row of a reply as a line of JSON, and tell whether the closing row came last.

    The rows cannot be handed on as they are parsed, because pyoxigraph's parser cannot move between threads.
    """
    body.seek(0)
    closed = False
    solutions = None
    try:
        solutions = pyoxigraph.parse_query_results(body, pyoxigraph.QueryResultsFormat.JSON)
        if not isinstance(solutions, pyoxigraph.QuerySolutions):
            return False
        for solution in solutions:
            closed = solution[END] is not None
            if not closed:
                bound = [name for name in query.variables if solution[name] is not None]
                lines.write(json.dumps({name: _term(solution[name]) for name in bound}) + "\n")
    except (SyntaxError, ValueError):  # Paging will show whether it was cut off, or just has a malformed IRI.
        return False
    except MemoryError as error:  # This parser limits the length of a term, and that of the pages does not.
        if not is_overflow(error):
            raise
        return False
    finally:
        del solutions
    return closed


def _term(node: object) -> Term:
    if isinstance(node, pyoxigraph.Literal):
        return literal(node.value, node.datatype.value, node.language)
    if isinstance(node, pyoxigraph.NamedNode):
        return node.value
    return str(node)
