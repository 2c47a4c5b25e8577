"""Reading the triples that match a pattern from an index."""

import sqlite3
from collections.abc import Generator
from functools import cache
from typing import Any, TypeAlias

from rdflib_timetravel._index.database import IndexConnection
from rdflib_timetravel._index.sql import pages_of_triples
from rdflib_timetravel._index.term_table import ID_OF_TERM, hash_of, identifying, texts_of
from rdflib_timetravel._ocdm.intervals import unite
from rdflib_timetravel._ocdm.literals import key_of_answer, key_of_constant
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.timeline import Nodes, TimedTriple, timed_triple

#: One interval of one quad: its subject, predicate and object, its graph's id, and the interval's two ends.
#: A subject or predicate that the pattern fixes is not read, and is 0.
Row: TypeAlias = tuple[Any, Any, Term, int, Moment, Moment]

_MOST_GRAPH_NAMES = 10_000
_BY_SUBJECT = "sqlite_autoindex_quads_1"


@cache
def _query(*, has_subject: bool, has_predicate: bool, has_object: bool, has_moment: bool) -> str:
    """The SQL for one shape of pattern. It reads an order in which a triple's rows are neighbours."""
    columns, joins, conditions = [], [], ["1"]
    for position, is_fixed in (("subject", has_subject), ("predicate", has_predicate)):
        if is_fixed:
            columns.append("0")
            conditions.append(f"{position} = {ID_OF_TERM}")
        else:
            columns.append(f"{position}s.text")
            # A CROSS JOIN keeps SQLite from reading the tables in another order.
            joins.append(f"CROSS JOIN terms AS {position}s ON {position}s.id = {position}")
    if has_object:
        conditions.append("object IN (SELECT id FROM terms WHERE hash = ?)")
    if has_moment:
        conditions.append(f"coalesce(since, {BEGINNING}) <= ? AND coalesce(until, {FOREVER}) > ?")

    if has_predicate:
        order = _BY_SUBJECT if has_subject else "quads_by_predicate"
    else:
        order = "quads_by_object" if has_object else _BY_SUBJECT
    return f"""
        SELECT {", ".join(columns)}, objects.text, graph, coalesce(since, {BEGINNING}), coalesce(until, {FOREVER})
        FROM quads INDEXED BY {order} {" ".join(joins)} CROSS JOIN terms AS objects ON objects.id = object
        WHERE {" AND ".join(conditions)}
    """


def row_pages(
    connection: sqlite3.Connection, pattern: Pattern, spelling: Spelling, size: int, at: Moment | None = None
) -> Generator[tuple[list[Row], bool], None, None]:
    """The rows that match, about `size` at a time, each page with whether it is the last. No triple is in two.

    With `at`, only the rows that held at that moment.
    """
    subject, predicate, value = pattern
    parameters: list[object] = []
    if subject is not None:
        parameters += identifying(subject)
    if predicate is not None:
        parameters += identifying(predicate)
    key = None
    if value is not None:
        key = key_of_constant(value, spelling)
        parameters.append(hash_of(key))
    if at is not None:
        parameters += [at, at]
    query = _query(
        has_subject=subject is not None,
        has_predicate=predicate is not None,
        has_object=key is not None,
        has_moment=at is not None,
    )

    cursor = connection.execute(query, parameters)
    try:
        for rows, is_last in pages_of_triples(cursor, _triple_of, size, size):
            yield (rows if key is None else _with_key(rows, key, spelling)), is_last
    finally:
        cursor.close()


def _triple_of(row: Row) -> tuple[Any, Any, Term]:
    subject, predicate, value, _, _, _ = row
    return subject, predicate, value


def _with_key(rows: list[Row], key: Term, spelling: Spelling) -> list[Row]:
    """The rows whose object has a key. They were found by its hash, which other keys may share."""
    values = {value for _, _, value, _, _, _ in rows}
    others = {value for value in values if key_of_answer(value, spelling) != key}
    if not others:
        return rows
    return [(s, p, o, g, since, until) for s, p, o, g, since, until in rows if o not in others]


def to_triples(connection: IndexConnection, pattern: Pattern, rows: list[Row]) -> list[TimedTriple]:
    """The triples in some rows, in the order that a live read gives them."""
    graph_names = connection.graph_names
    if len(graph_names) > _MOST_GRAPH_NAMES:
        graph_names.clear()
    if unknown := {graph for _, _, _, graph, _, _ in rows} - graph_names.keys():
        graph_names.update(texts_of(connection, unknown))
    rows.sort()
    fixed_subject, fixed_predicate, _ = pattern
    nodes = Nodes()
    triples: list[TimedTriple] = []
    previous = None
    for read_subject, read_predicate, value, graph_id, since, until in rows:
        subject = read_subject if fixed_subject is None else fixed_subject
        predicate = read_predicate if fixed_predicate is None else fixed_predicate
        graph = graph_names[graph_id]
        if (
            previous
            and value == previous.object
            and subject == previous.subject
            and predicate == previous.predicate
        ):
            graphs = dict(previous.graphs)
            graphs[graph] = unite([*graphs.get(graph, ()), (since, until)])
            previous = triples[-1] = timed_triple(
                subject, predicate, value, tuple(sorted(graphs.items())), nodes
            )
            continue
        # Nearly every triple has just one row, so this is `timed_triple` written out for that case.
        held = ((since, until),) if since < until else ()
        previous = TimedTriple(nodes, held, ((graph, held),), subject, predicate, value)
        triples.append(previous)
    return triples
