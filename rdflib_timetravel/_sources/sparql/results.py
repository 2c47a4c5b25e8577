"""Whole SELECT results, from a server that may cap them."""

import json
import tempfile
from collections.abc import Iterator
from typing import IO, Any, TypeAlias

import pyoxigraph

from rdflib_timetravel._ocdm.terms import Term, literal, text_of
from rdflib_timetravel._sources.sparql import queries
from rdflib_timetravel._sources.sparql.connection import Connection
from rdflib_timetravel._sources.sparql.queries import Select

#: A term for each variable; the empty string where it is unbound.
Row: TypeAlias = tuple[Term, ...]


def _decode(node: dict[str, Any]) -> Any:
    """Make each term as soon as it is parsed: the dicts of a large reply are never all alive."""
    kind = node.get("type")
    if kind == "uri":
        iri = node["value"]
        return iri if iri[:1] not in {"", '"', "_"} else f"<{iri}>"
    if kind in ("literal", "typed-literal"):
        return literal(node["value"], node.get("datatype"), node.get("xml:lang"))
    if kind == "bnode":
        return "_:" + node["value"]
    if kind == "triple":
        raise NotImplementedError
    return node


def _transcribe(reply: IO[bytes], query: Select, lines: IO[str]) -> int:
    """Write each row as a line of JSON, and count them. pyoxigraph's parser cannot move between threads."""

    def term(node: object) -> Term:
        if isinstance(node, pyoxigraph.Literal):
            return literal(node.value, node.datatype.value, node.language)
        return node.value if isinstance(node, pyoxigraph.NamedNode) else "" if node is None else str(node)

    reply.seek(0)
    solutions, size = pyoxigraph.parse_query_results(reply, pyoxigraph.QueryResultsFormat.JSON), 0
    try:
        if not isinstance(solutions, pyoxigraph.QuerySolutions) or not set(query.variables) <= {
            v.value for v in solutions.variables
        }:
            raise ValueError("the result of some other query")
        for solution in solutions:
            lines.write(json.dumps([term(solution[name]) for name in query.variables]) + "\n")
            size += 1
    finally:
        del solutions
    lines.seek(0)
    return size


class Results:
    """Runs SELECT queries. A reply that was capped is paged or refused, never passed on."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def _send(self, query: Select, limit: int | None) -> tuple[list[Row], bool]:
        """The rows of one reply, and whether the server says that it capped them."""
        reply = self._connection.ask(query.text(limit))
        variables = query.variables
        try:
            document = json.loads(reply.body, object_hook=_decode)
            if not set(variables) <= set(document["head"]["vars"]):
                raise self._connection.fail("sent the result of some other query")
            rows = [
                tuple([row.get(name, "") for name in variables]) for row in document["results"]["bindings"]
            ]
        except NotImplementedError:
            raise self._connection.fail("holds RDF 1.2 triple terms, which are not supported") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            ending = self._connection.excerpt(reply.body.decode(errors="replace"), end=True)
            raise self._connection.fail(
                f"sent a reply that is cut off or is not SPARQL JSON; it ends {ending}"
            ) from None
        return rows, "X-SPARQL-MaxRows" in reply.headers

    def _reply(self, query: Select, limit: int | None) -> tuple[list[Row], bool]:
        """The rows of one reply, and whether there may be more."""
        rows, capped = self._send(query, limit)
        return rows, capped or len(rows) == limit or self._is_capped_silently(query, len(rows))

    def _is_capped_silently(self, query: Select, size: int) -> bool:
        """A cap need not be announced, or a proxy may drop the header. But people choose round numbers."""
        if size >= 100 and (size % 100 == 0 or size.bit_count() == 1):
            counted, _ = self._send(queries.count(query), None)
            return [text_of(row[0]) for row in counted] != [str(size)]
        return False

    def some(self, query: Select, size: int) -> list[Row]:
        """Any rows, up to so many."""
        return self._send(query, size)[0]

    def single(self, query: Select) -> list[Row] | None:
        """The result if one reply holds it."""
        rows, more = self._reply(query, None)
        return None if more else rows

    def whole(self, query: Select, limit: int | None = None) -> list[Row] | None:
        """The result; None if it has more than `limit` rows."""
        rows, more = self._reply(query, None if limit is None else limit + 1)
        if more and (limit is None or len(rows) <= limit):
            size, rows = len(rows), []
            for row in self._pages(query, size):
                rows.append(row)
                if limit is not None and len(rows) > limit:
                    break
        return None if limit is not None and len(rows) > limit else rows

    def stream(self, query: Select, page: int | None = None) -> Iterator[Row]:
        """The result, holding about `page` rows at a time. Rows may repeat."""
        rows, more = self._reply(query, page)
        yield from rows
        if more:
            size = len(rows)
            del rows
            with tempfile.TemporaryFile("w+") as lines:
                whole = size == page and self._download(query, lines)
                yield from map(tuple, map(json.loads, lines)) if whole else self._pages(query, size)

    def _download(self, query: Select, lines: IO[str]) -> bool:
        """Whether the whole result could be put in a file. That takes one scan, where pages take one each."""
        with tempfile.TemporaryFile() as reply:
            if "X-SPARQL-MaxRows" in self._connection.ask(query.text(), spool=reply).headers:
                return False
            try:
                size = _transcribe(reply, query, lines)
            except (SyntaxError, ValueError):  # pages will show whether it was cut off, or just has a lax IRI
                return False
        return not self._is_capped_silently(query, size)

    def _pages(self, query: Select, size: int) -> Iterator[Row]:
        """Page by a key made from each row. Unlike OFFSET, that skips nothing when others write."""
        key = ""
        while True:
            rows, more = self._reply(queries.page(query, key), size) if size else ([], True)
            keys = [text_of(row[-1]) for row in rows]
            if more and (not keys or keys[-1] <= key or keys != sorted(keys)):
                raise self._connection.fail(f"caps its results at {size} rows, and this one cannot be paged")
            yield from (row[:-1] for row in rows)
            if not more:
                return
            key = keys[-1]
