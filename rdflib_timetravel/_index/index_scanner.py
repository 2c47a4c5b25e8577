"""Reading an index for the native query engine: many keys to a statement, and all in one transaction."""

import sqlite3
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

from cachetools import LRUCache

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._index.index import Index
from rdflib_timetravel._index.sql import pages_of_triples, rows_for
from rdflib_timetravel._index.stored_records import damage_from_text
from rdflib_timetravel._index.term_table import hash_of, texts_of
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.intervals import unite
from rdflib_timetravel._ocdm.literals import key_of_answer, key_of_constant
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term, is_typed
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.scanning import (
    FIRST_TERM,
    GRAPH,
    OBJECT,
    PREDICATE,
    SUBJECT,
    Key,
    Match,
    QuadPattern,
    Row,
    Scan,
    Scanner,
    Table,
    add_to_table,
    terms_of_key,
)

_COLUMNS = ("subject", "predicate", "object", "graph")
_BY_SUBJECT = "sqlite_autoindex_quads_1"
# The first page has a few more rows than a LIMIT sorts at a time, so that it is often the only one.
_FIRST_PAGE, _LARGEST_PAGE = 512, 32_000
# Looking up one key costs about as much as reading this many rows of a whole pattern.
_ROWS_FOR_EACH_KEY = 6
# A pattern is not read whole for fewer keys than this, since finding out its size would cost more than they do.
_FEWEST_KEYS_FOR_WHOLE = 24
_IDS_IN_A_STATEMENT = 2000
# Reading one record of damage costs about as much as looking up this many subjects.
_SUBJECTS_FOR_EACH_DAMAGE = 4
_terms = itemgetter(slice(FIRST_TERM, None))


class _Whole:
    """All the rows of a pattern within a window, and the tables that have been made of them."""

    def __init__(self, pattern: QuadPattern, rows: list[Row]) -> None:
        self.rows = rows
        self.weight = 1 + len(rows)
        self._pattern = pattern
        self._tables: dict[tuple[int, ...], Table] = {}

    def table(self, positions: Sequence[int]) -> Table:
        if tuple(positions) not in self._tables:
            self._tables[tuple(positions)] = _table(self._pattern, positions, self.rows)
        return self._tables[tuple(positions)]


class RowCache:
    """The rows of recent patterns, which all the runs on one index share. It is safe across threads."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._wholes: LRUCache[object, _Whole] = LRUCache(size, getsizeof=attrgetter("weight"))
        self._edition: object = None
        self._lock = threading.Lock()

    def get(self, edition: object, key: object) -> _Whole | None:
        """`edition` tells apart the contents that the index has had. Only the rows of one are kept."""
        with self._lock:
            if edition != self._edition:
                self._wholes.clear()
                self._edition = edition
            return self._wholes.get(key)

    def put(self, edition: object, key: object, whole: _Whole) -> None:
        with self._lock:
            if edition == self._edition and whole.weight <= self.size:
                self._wholes[key] = whole


class _Selection(NamedTuple):
    """Some rows of the table of quads, as SQL. It holds only ids and moments, never a user's text."""

    #: The order to read, in which the rows of one triple are neighbours.
    order: str
    condition: str


class IndexScanner(Scanner):
    """All that it reads is of one state of the index, whatever is written meanwhile."""

    def __init__(self, index: Index, cache: RowCache, scan: Scan) -> None:
        self._cache = cache
        self._scan = scan
        self._path = index.location.path
        self._held = ExitStack()
        loan = self._held.enter_context(index.reading(scan.viewpoint))
        generation = loan.generation
        self._connection = loan.connection
        self._has_damage = generation.has_damage
        self._edition = (generation.build, generation.number)
        self._spelling = generation.spelling
        self._needed_until = scan.end
        self._known_ids: dict[Term, list[int]] = {}
        self._keys_asked: Counter[QuadPattern] = Counter()
        #: For each pattern that has been counted, the number of rows that it has at least.
        self._fewest_rows: Counter[QuadPattern] = Counter()
        self._cursors: set[sqlite3.Cursor] = set()
        self._fault: sqlite3.Error | None = None

    def close(self) -> None:
        # A query that stopped early has left its statements open, and they would keep the transaction alive.
        for cursor in self._cursors:
            cursor.close()
        if self._fault is None:
            self._held.close()
        else:
            # The index decides what an error means, and removes its file if that is damaged.
            self._held.__exit__(type(self._fault), self._fault, None)

    def _failed(self, error: sqlite3.Error) -> SourceError:
        self._fault = error
        return SourceError(f"cannot read the index {self._path}: {error}")

    def scan(self, pattern: QuadPattern) -> Iterator[Sequence[Row]]:
        try:
            self._report_damage(pattern.triple)
            if whole := self._cache.get(self._edition, self._cache_key(pattern)):
                yield from _pages_of(whole.rows)
                return
            kept: list[Row] | None = []
            for rows in self._read(pattern, self._selection(pattern)):
                if kept is not None and len(kept) + len(rows) < self._cache.size:
                    kept += rows
                else:
                    kept = None
                yield rows
                if kept is not None and (early := self._early_rows(pattern)) is not None:
                    given = set(kept)
                    yield [row for row in early if row not in given]
                    return
            if kept is not None:
                self._cache.put(self._edition, self._cache_key(pattern), _Whole(pattern, kept))
        except sqlite3.Error as error:
            raise self._failed(error) from error

    def needs_only_before(self, moment: Moment) -> None:
        self._needed_until = min(self._needed_until, moment)

    def _early_rows(self, pattern: QuadPattern) -> list[Row] | None:
        """A pattern's rows that are still needed, if few entities existed in time to have any."""
        if self._needed_until == self._scan.end or self._has_damage or pattern.subject is not None:
            return None
        most = _IDS_IN_A_STATEMENT
        dated = f"SELECT entity FROM events WHERE time < {self._needed_until} LIMIT {most}"
        undated = (
            f"SELECT subject FROM quads INDEXED BY quads_from_the_beginning WHERE since IS NULL LIMIT {most}"
        )
        found = [self._connection.execute(statement).fetchall() for statement in (dated, undated)]
        if most in map(len, found):
            return None
        subjects = sorted({subject for some in found for (subject,) in some})
        pages = self._read(pattern, self._selection(pattern, SUBJECT, subjects))
        return [row for page in pages for row in page if row[0] < self._needed_until]

    def lookup(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> Table:
        if list(positions) == [GRAPH] or self._has_respelt_object(positions, keys):
            return super().lookup(pattern, positions, keys)
        leading = next(position for position in (SUBJECT, OBJECT, PREDICATE) if position in positions)
        terms = (
            keys if len(positions) == 1 else dict.fromkeys(map(itemgetter(positions.index(leading)), keys))
        )
        try:
            self._report_damage(pattern.triple, leading, terms)
            if whole := self._whole_if_worthwhile(pattern, len(keys)):
                return whole.table(positions)
            rows: list[Row] = []
            for selection in self._selections(pattern, leading, terms):
                for page in self._read(pattern, selection):
                    rows += page
        except sqlite3.Error as error:
            raise self._failed(error) from error
        return _table(pattern, positions, rows)

    def count(self, pattern: QuadPattern, most: int) -> int | None:
        # With no counts the plan is that of a live read, and so it meets the same damage.
        return None if self._has_damage else self._count(pattern, most)

    def _count(self, pattern: QuadPattern, most: int) -> int:
        try:
            order, condition = self._selection(pattern.triple)
            matches = f"SELECT 1 FROM quads INDEXED BY {order} WHERE {condition} LIMIT {most}"
            (count,) = self._connection.execute(f"SELECT count(*) FROM ({matches})").fetchone()
        except sqlite3.Error as error:
            raise self._failed(error) from error
        return int(count)

    def _cache_key(self, pattern: QuadPattern) -> object:
        return pattern, self._scan.start, self._scan.end

    def _has_respelt_object(self, positions: Sequence[int], keys: Iterable[Key]) -> bool:
        """Whether one of the keys has an object that may match a literal which is spelt otherwise."""
        if OBJECT not in positions:
            return False
        place = positions.index(OBJECT)
        for value in {terms_of_key(key, len(positions))[place] for key in keys}:
            if is_typed(value) and (
                self._spelling.respell is None or key_of_constant(value, self._spelling) != value
            ):
                return True
        return False

    def _whole_if_worthwhile(self, pattern: QuadPattern, keys: int) -> _Whole | None:
        """All of a pattern's rows, if they are at hand or cost no more than the run's lookups in it have so far."""
        if whole := self._cache.get(self._edition, self._cache_key(pattern)):
            return whole
        self._keys_asked[pattern] += keys
        if self._keys_asked[pattern] < _FEWEST_KEYS_FOR_WHOLE:
            return None
        if self._scan.stops_early and self._keys_asked[pattern] <= _FIRST_PAGE:
            return None
        most = min(self._keys_asked[pattern] * _ROWS_FOR_EACH_KEY, self._cache.size)
        if most < 2 * self._fewest_rows[pattern]:
            return None  # Counting again so soon would make the counts cost more than the lookups.
        if self._count(pattern, most) >= most:
            self._fewest_rows[pattern] = most
            return None
        rows: list[Row] = []
        for page in self._read(pattern, self._selection(pattern)):
            rows += page
        whole = _Whole(pattern, rows)
        self._cache.put(self._edition, self._cache_key(pattern), whole)
        return whole

    # From terms to SQL.

    def _ids(self, term: Term) -> list[int]:
        """The ids of the terms that a constant matches. A literal may match several spellings of its value."""
        if term not in self._known_ids:
            key = key_of_constant(term, self._spelling)
            found = self._connection.execute("SELECT id, text FROM terms WHERE hash = ?", [hash_of(key)])
            self._known_ids[term] = [id_ for id_, text in found if key_of_answer(text, self._spelling) == key]
        return self._known_ids[term]

    def _ids_of_all(self, terms: Collection[Term]) -> list[int]:
        """The ids of many terms, none of which is respelt."""
        wanted = set(terms)
        hashes = set(map(hash_of, wanted))
        found = rows_for(self._connection, "SELECT id, text FROM terms WHERE hash IN ({})", hashes)
        return sorted([id_ for id_, text in found if text in wanted])

    def _selection(
        self, pattern: QuadPattern | Pattern, leading: int | None = None, ids: Sequence[int] = ()
    ) -> _Selection:
        """The rows that ever matched. With `leading`, only those that have one of the ids in that position."""
        given: dict[int, Sequence[int]] = {}
        for position, term in enumerate((pattern.subject, pattern.predicate, pattern.object)):
            if term is not None:
                given[position] = self._ids(term)
        if leading is not None:
            given[leading] = ids
        if SUBJECT in given:
            order = _BY_SUBJECT
        elif PREDICATE in given:
            order = "quads_by_predicate"
        else:
            order = "quads_by_object" if OBJECT in given else _BY_SUBJECT
        conditions = [_one_of(_COLUMNS[position], some) for position, some in given.items()]
        return _Selection(order, " AND ".join(conditions) or "1")

    def _selections(
        self, pattern: QuadPattern | Pattern, leading: int, terms: Collection[Term]
    ) -> Iterator[_Selection]:
        ids = self._ids_of_all(terms)
        for first in range(0, len(ids), _IDS_IN_A_STATEMENT):
            yield self._selection(pattern, leading, ids[first : first + _IDS_IN_A_STATEMENT])

    def _statement(self, pattern: QuadPattern, selection: _Selection) -> str:
        start, end = self._scan.start, self._scan.end
        since, until = f"coalesce(since, {BEGINNING})", f"coalesce(until, {FOREVER})"
        columns = [f"max({since}, {start})", f"min({until}, {end})"]
        joins = []
        for position in pattern.free:
            name = _COLUMNS[position]
            columns.append(f"{name}s.text")
            # A CROSS JOIN keeps SQLite from reading the tables in another order.
            joins.append(f"CROSS JOIN terms AS {name}s ON {name}s.id = {name}")
        if self._matches_several_objects(pattern):
            columns.append("object")
        conditions = [selection.condition, f"{since} < {end}", f"{until} > {start}", f"{since} < {until}"]
        if pattern.graphs is not None:
            graphs = [id_ for graph in pattern.graphs if pattern.reads(graph) for id_ in self._ids(graph)]
            conditions.append(_one_of("+graph", graphs))
        elif pattern.by_graph:
            conditions.append(f"NOT {_one_of('+graph', self._ids(DEFAULT_GRAPH))}")
        return (
            f"SELECT {', '.join(columns)} FROM quads INDEXED BY {selection.order} {' '.join(joins)}"
            f" WHERE {' AND '.join(conditions)}"
        )

    def _matches_several_objects(self, pattern: QuadPattern) -> bool:
        return pattern.object is not None and len(self._ids(pattern.object)) > 1

    def _read(self, pattern: QuadPattern, selection: _Selection) -> Iterator[list[Row]]:
        """The rows within the window, in pages that grow, so that a query which stops early reads little."""
        has_object_id = self._matches_several_objects(pattern)
        with closing(self._connection.execute(self._statement(pattern, selection))) as cursor:
            self._cursors.add(cursor)
            for page, _ in pages_of_triples(cursor, _terms, _FIRST_PAGE, _LARGEST_PAGE):
                rows = _without_overlaps(page)
                if has_object_id:
                    rows = [row[:-1] for row in rows]
                if rows:
                    yield rows
            self._cursors.remove(cursor)

    # Damage. It is found by what was asked, and not by what was read, so no way of reading can hide any.

    def _report_damage(
        self, pattern: Pattern, leading: int | None = None, terms: Collection[Term] = ()
    ) -> None:
        if not self._has_damage:
            return
        if leading == SUBJECT or pattern.subject is not None:
            found = self._damage_of(terms if pattern.subject is None else [pattern.subject])
            self._scan.report(one for one in found if one.bears_on(pattern._replace(subject=one.entity), ()))
            return
        selections = (
            [self._selection(pattern)] if leading is None else self._selections(pattern, leading, terms)
        )
        found = _damage_in(self._connection.execute("SELECT record FROM damage WHERE general"))
        matched: set[Term] = set()
        for _, condition in selections:
            matches = f"SELECT 1 FROM quads INDEXED BY {_BY_SUBJECT} WHERE subject = entity AND {condition}"
            query = f"SELECT entity, record FROM damage WHERE {condition == '1'} OR EXISTS ({matches})"
            records = self._connection.execute(query).fetchall()
            matched.update(texts_of(self._connection, {entity for entity, _ in records}).values())
            found += _damage_in((record,) for _, record in records)
        patterns = [pattern]
        if leading is not None:
            patterns = [pattern._replace(**{_COLUMNS[leading]: term}) for term in terms]
        for damage in found:
            # Only damage that names its quads can tell one key from another.
            if any(damage.bears_on(each, matched) for each in (patterns if damage.quads else patterns[:1])):
                self._scan.report([damage])

    def _damage_of(self, subjects: Collection[Term]) -> list[Damage]:
        """Most histories have little damage, and reading it all then costs less than looking up each subject."""
        most = len(subjects) // _SUBJECTS_FOR_EACH_DAMAGE
        if most:
            records = self._connection.execute(f"SELECT record FROM damage LIMIT {most}").fetchall()
            if len(records) < most:
                wanted = set(subjects)
                return [damage for damage in _damage_in(records) if damage.entity in wanted]
        query = "SELECT record FROM damage WHERE entity IN ({})"
        return _damage_in(rows_for(self._connection, query, self._ids_of_all(subjects)))


def _one_of(column: str, ids: Sequence[int]) -> str:
    return f"{column} IN ({', '.join(map(str, ids))})"


def _damage_in(records: Iterable[tuple[str]]) -> list[Damage]:
    return [damage_from_text(record) for (record,) in records]


def _table(pattern: QuadPattern, positions: Sequence[int], rows: Iterable[Row]) -> Table:
    places = {position: place for place, position in enumerate(pattern.free, FIRST_TERM)}
    key_places = [places.pop(position) for position in positions]
    table: dict[Key, list[Match]] = {}
    add_to_table(table, rows, key_places, list(places.values()))
    return table


def _pages_of(rows: list[Row]) -> Iterator[list[Row]]:
    first, size = 0, _FIRST_PAGE
    while first < len(rows):
        yield rows[first : first + size]
        first += size
        size = min(4 * size, _LARGEST_PAGE)


def _without_overlaps(rows: list[Row]) -> list[Row]:
    """The rows, with the intervals of each triple united. They can overlap where it was in several graphs."""
    triples = list(map(_terms, rows))
    if not any(map(tuple.__eq__, triples, triples[1:])):
        return rows
    united: list[Row] = []
    for terms, group in groupby(rows, _terms):
        same = list(group)
        if len(same) == 1:
            united += same
        else:
            united += [(*interval, *terms) for interval in unite(row[:FIRST_TERM] for row in same)]
    return united
