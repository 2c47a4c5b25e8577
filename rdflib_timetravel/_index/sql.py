"""SQL statements with more values than one of them can take, or more rows than one page can hold."""

import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from typing import Any

# Old builds of SQLite take no more than 999 parameters.
_MOST_PARAMETERS = 900


def rows_for(connection: sqlite3.Connection, query: str, values: Collection[Any]) -> Iterator[Any]:
    """The rows of a query that has `IN ({})`, for any number of values."""
    listed: Sequence[Any] = list(values)
    for start in range(0, len(listed), _MOST_PARAMETERS):
        some = listed[start : start + _MOST_PARAMETERS]
        yield from connection.execute(query.format(", ".join("?" * len(some))), some)


def pages_of_triples(
    cursor: sqlite3.Cursor, triple_of: Callable[[Any], object], size: int, largest: int
) -> Iterator[tuple[list[Any], bool]]:
    """A cursor's rows in pages that never part the rows of one triple, each with whether it is the last.

    The pages grow from `size` rows to `largest`.
    """
    carried: list[Any] = []
    is_last = False
    while not is_last:
        fetched = cursor.fetchmany(size)
        is_last = len(fetched) < size
        rows, carried = carried + fetched, []
        if not is_last:  # The last triple may have more rows to come.
            triple = triple_of(rows[-1])
            while rows and triple_of(rows[-1]) == triple:
                carried.append(rows.pop())
        yield rows, is_last
        size = min(4 * size, largest)


def insert(connection: sqlite3.Connection, table: str, places: str, rows: Sequence[Sequence[Any]]) -> None:
    """Insert the rows that a table lacks. `places` is the SQL for one row's values, such as "?, ?".

    Many rows go into each statement, which is much quicker than `executemany`.
    """
    start_of_statement = f"INSERT OR IGNORE INTO {table} VALUES "
    size = _MOST_PARAMETERS // places.count("?")
    whole = len(rows) - len(rows) % size
    statement = start_of_statement + ", ".join([f"({places})"] * size)
    for start in range(0, whole, size):
        connection.execute(statement, list(chain.from_iterable(rows[start : start + size])))
    connection.executemany(f"{start_of_statement}({places})", rows[whole:])
