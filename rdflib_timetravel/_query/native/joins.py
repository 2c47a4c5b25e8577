"""Matching a batch of rows against a table. A join intersects intervals, and the other operators subtract them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.native.relations import BATCH_SIZE, Relation, Window, gaps, seed_of
from rdflib_timetravel._query.tree import Var, Variables
from rdflib_timetravel._timelines.scanning import (
    FIRST_TERM,
    Key,
    Match,
    Row,
    Table,
    add_to_table,
    key_getter,
    terms_of_key,
    tuple_getter,
)

# A key with more matches than this has them searched by time, if several rows ask for it.
_MANY_MATCHES = 48
# The solutions that are kept for keys which may come again in a later batch.
_MOST_KEPT = 200_000
_since, _until = itemgetter(0), itemgetter(1)


class Pairing(NamedTuple):
    """Some rows of the left side of an operator, and the right side's matches for them."""

    rows: Sequence[Row]
    key_of: Callable[[Row], Key]
    table: Table
    #: The variables that a match has values for.
    added: Variables


def joined(pairing: Pairing, *, keeps_unmatched: bool = False) -> Iterator[list[Row]]:
    """Each row with each of its matches, while both hold. OPTIONAL also keeps the row while it has none."""
    rows, key_of, table, added = pairing
    times = _Times(table)
    padding = (None,) * len(added)
    found: list[Row] = []
    for row in rows:
        matches = table.get(key_of(row))
        if not matches:
            if keeps_unmatched:
                found.append(row + padding)
            continue
        start, end = row[0], row[1]
        if len(matches) > _MANY_MATCHES:
            matches = times.candidates(key_of(row), start, end)
        may_have_gaps = keeps_unmatched
        for since, until, values in matches:
            if since <= start and end <= until:
                found.append(row + values)
                may_have_gaps = False
            elif since < end and start < until:
                found.append((max(since, start), min(until, end), *row[FIRST_TERM:], *values))
        if may_have_gaps:
            rest = row[FIRST_TERM:] + padding
            found += [gap + rest for gap in gaps(start, end, matches)]
        if len(found) >= BATCH_SIZE:
            yield found
            found = []
    if found:
        yield found


class Split(NamedTuple):
    matched: list[Row]
    unmatched: list[Row]


def split(pairing: Pairing) -> Split:
    """The parts of the rows' intervals in which they have a match, and those in which they have none."""
    rows, key_of, table, _ = pairing
    times = _Times(table)
    matched: list[Row] = []
    unmatched: list[Row] = []
    for row in rows:
        matches = table.get(key_of(row))
        if not matches:
            unmatched.append(row)
            continue
        start, end = row[0], row[1]
        first = matches[0]
        if first[0] <= start and end <= first[1]:
            matched.append(row)
            continue
        terms = row[FIRST_TERM:]
        held = times.held(key_of(row), start, end)
        matched += [(max(since, start), min(until, end), *terms) for since, until in held]
        unmatched += [gap + terms for gap in gaps(start, end, held)]
    return Split(matched, unmatched)


class _Times:
    """Searches a key's matches by time. Without it, joining two values of one entity is quadratic in its versions."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._asked: set[Key] = set()
        self._by_length: dict[Key, dict[int, list[Match]]] = {}
        self._united: dict[Key, Intervals] = {}

    def candidates(self, key: Key, start: Moment, end: Moment) -> Sequence[Match]:
        """All the matches that meet an interval, and few others."""
        if key not in self._asked:
            self._asked.add(key)
            return self._table[key]
        if key not in self._by_length:
            # A match can meet the interval only if it begins less than its own length before it.
            classes = self._by_length[key] = defaultdict(list)
            for match in sorted(self._table[key], key=_since):
                classes[4 ** (((match[1] - match[0]).bit_length() + 1) // 2)].append(match)
        found: list[Match] = []
        for longest, matches in self._by_length[key].items():
            first = bisect_right(matches, start - longest, key=_since)
            found += matches[first : bisect_left(matches, end, key=_since)]
        return found

    def held(self, key: Key, start: Moment, end: Moment) -> Intervals:
        """Those of the intervals in which a key has any match that meet this one."""
        if key not in self._united:
            self._united[key] = unite({(since, until) for since, until, _ in self._table[key]})
        held = self._united[key]
        return held[bisect_right(held, start, key=_until) : bisect_left(held, end, key=_since)]


class Solutions:
    """The solutions of a right side, filed by key. They are worked out as their keys are asked for.

    Args:
        evaluate: Gives the right side's solutions for a seed.
        window: That of the query.
        bound: The variables of a key.
        handed: Those of them that the right side can be evaluated for. The others are compared afterwards.
        added: The variables that a match has values for.
        one_of: For MINUS: a solution counts only if it binds one of these.
    """

    def __init__(
        self,
        evaluate: Callable[[Relation], Relation],
        window: Window,
        *,
        bound: Variables,
        handed: Variables,
        added: Variables,
        one_of: frozenset[Var] | None = None,
    ) -> None:
        self._evaluate = evaluate
        self._window = window
        self._bound = bound
        self._handed = handed
        self._added = added
        self._one_of = one_of
        self._asked: set[tuple[object, ...]] = set()
        self._kept = 0
        #: A solution that leaves a variable unbound matches any value. So there is a table for each part of a key.
        self._tables: dict[Variables, dict[Key, list[Match]]] = {}

    def table(self, keys: Collection[Key]) -> Table:
        self._work_out(keys)
        if self._tables.keys() <= {self._bound}:
            return self._tables.get(self._bound, {})
        combined: dict[Key, list[Match]] = {key: [] for key in keys}
        for variables, table in self._tables.items():
            part_of = key_getter([self._bound.index(variable) for variable in variables])
            for key, matches in combined.items():
                matches += table.get(part_of(terms_of_key(key, len(self._bound))), ())  # noqa: PLW2901
        return combined

    def _work_out(self, keys: Collection[Key]) -> None:
        if self._handed and self._kept > _MOST_KEPT:
            self._asked, self._tables, self._kept = set(), {}, 0
        whole_keys = zip(keys) if len(self._bound) == 1 else keys
        handed_of = tuple_getter([self._bound.index(variable) for variable in self._handed])
        new = [key for key in dict.fromkeys(map(handed_of, whole_keys)) if key not in self._asked]
        if not new:
            return
        self._asked.update(new)
        self._kept += len(new)
        solutions = self._evaluate(seed_of(self._handed, new, self._window))
        # A variable of an EXISTS that only a filter or a subquery mentions is not among its solutions' columns.
        comparable = tuple(variable for variable in self._bound if variable in solutions.columns)
        for batch in solutions.batches:
            self._kept += len(batch)
            for variables, rows in by_bound_variables(solutions, batch, comparable).items():
                if self._one_of is None or not self._one_of.isdisjoint(variables):
                    table = self._tables.setdefault(variables, {})
                    add_to_table(table, rows, solutions.places(variables), solutions.places(self._added))


def by_bound_variables(
    relation: Relation, batch: Sequence[Row], variables: Variables
) -> dict[Variables, Sequence[Row]]:
    """A batch's rows, sorted by which of some variables they bind."""
    parts: dict[Variables, Sequence[Row]] = {variables: batch}
    for variable in variables:
        if variable in relation.certain:
            continue
        (place,) = relation.places([variable])
        for bound, rows in list(parts.items()):
            parts[bound] = [row for row in rows if row[place] is not None]
            parts[tuple(each for each in bound if each != variable)] = [
                row for row in rows if row[place] is None
            ]
        parts = {bound: rows for bound, rows in parts.items() if rows}
    return parts
