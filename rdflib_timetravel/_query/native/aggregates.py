"""GROUP BY and the set functions, as a sweep over the moments at which a group gains or loses a row."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias

from rdflib_timetravel._ocdm.terms import Term, is_blank, literal, text_of
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.native import xsd
from rdflib_timetravel._query.native.relations import Relation, Window, in_batches
from rdflib_timetravel._query.native.xsd import DECIMAL, DOUBLE, FLOAT, INTEGER, Number
from rdflib_timetravel._query.tree import Aggregate, Group, Select, Var, Variables, variables_in
from rdflib_timetravel._timelines.scanning import FIRST_TERM, Row, key_getter, tuple_getter

SortKeyOf: TypeAlias = Callable[[Term | None], Any]
_Terms: TypeAlias = tuple[Any, ...]

_POSITION = Var("?.position")


def grouped(relation: Relation, group: Group, window: Window, sort_key: SortKeyOf) -> Relation:
    """A row for each group, for as long as its aggregates keep their values."""
    inputs = [_inputs(aggregate, relation, group) for _, aggregate in group.aggregates]
    arguments = variables_in(chain.from_iterable(inputs))
    if _POSITION in arguments:
        numbered = ((*row, position) for position, row in enumerate(relation.rows()))
        relation = Relation((*relation.columns, _POSITION), relation.certain, in_batches(numbered))
    relation = relation.widened(group.keys + arguments)
    if arguments:
        rows = _Sweep(group, window, inputs, arguments, sort_key).rows(relation)
    else:
        rows = _counted(relation, group, window)
    return Relation(group.variables, group.certain, in_batches(rows))


def _inputs(aggregate: Aggregate, relation: Relation, group: Group) -> Variables:
    """The columns that an aggregate looks at. A count of rows looks at none."""
    if aggregate.argument is None:
        visible = tuple(variable for variable in group.child.variables if not variable.is_hidden)
        return (visible or (Var("?.nothing"),)) if aggregate.is_distinct else ()
    if aggregate.name == "COUNT" and not aggregate.is_distinct and aggregate.argument in relation.certain:
        return ()
    # SPARQL leaves the order open, but people sort a subquery in order to set it.
    if aggregate.name == "GROUP_CONCAT" and isinstance(group.child, Select) and group.child.order:
        return aggregate.argument, _POSITION
    return (aggregate.argument,)


# Groups of which only the size is wanted. These are the most common by far, and need no values kept.


def _counted(relation: Relation, group: Group, window: Window) -> Iterator[Row]:
    width = len(group.aggregates)
    if window.is_instant:
        sizes: Counter[Any] = Counter()
        for batch in relation.batches:
            sizes.update(
                map(key_getter(relation.places(group.keys)), batch) if group.keys else {(): len(batch)}
            )
        if not group.keys:
            sizes[()] += 0
        cells = {size: (xsd.integer(size),) * width for size in set(sizes.values())}
        keys = zip(sizes) if len(group.keys) == 1 else sizes
        interval = tuple(window)
        yield from [interval + key + cells[size] for key, size in zip(keys, sizes.values(), strict=True)]
        return
    for key, changes in _changes_in_size(relation, group, window).items():
        size = 0
        for since, until in pairwise(sorted(changes)):
            size += changes[since]
            if size or not group.keys:
                yield (since, until, *key) + (xsd.integer(size),) * width


def _changes_in_size(relation: Relation, group: Group, window: Window) -> dict[_Terms, dict[Moment, int]]:
    groups: dict[_Terms, dict[Moment, int]] = {}
    if not group.keys:
        groups[()] = dict.fromkeys(window, 0)
    reduced = tuple_getter([0, 1, *relation.places(group.keys)])
    for batch in relation.batches:
        for row, copies in Counter(map(reduced, batch)).items():
            start, end, key = row[0], row[1], row[FIRST_TERM:]
            changes = groups.get(key)
            if changes is None:
                groups[key] = {start: copies, end: -copies}
            else:
                changes[start] = changes.get(start, 0) + copies
                changes[end] = changes.get(end, 0) - copies
    return groups


# Any other groups.


class _Accumulator(Protocol):
    def change(self, value: Any, copies: int) -> None:
        """Take in so many copies of a value, or with a negative number take them out."""

    def result(self) -> Term | None: ...


class _Change(NamedTuple):
    arguments: _Terms
    copies: int


class _Sweep:
    def __init__(
        self, group: Group, window: Window, inputs: list[Variables], arguments: Variables, sort_key: SortKeyOf
    ) -> None:
        self._group = group
        self._window = window
        self._arguments = arguments
        self._sort_key = sort_key
        self._value_getters = [
            (tuple_getter if aggregate.argument is None else key_getter)([*map(arguments.index, variables)])
            for variables, (_, aggregate) in zip(inputs, group.aggregates, strict=True)
        ]

    def rows(self, relation: Relation) -> Iterator[Row]:
        keys, end = self._group.keys, self._window.end
        groups: dict[_Terms, dict[Moment, list[_Change]]] = defaultdict(lambda: defaultdict(list))
        if not keys:
            groups[()][self._window.start] = []
        first_argument = FIRST_TERM + len(keys)
        reduced = tuple_getter([0, 1, *relation.places(keys + self._arguments)])
        for batch in relation.batches:
            for row, copies in Counter(map(reduced, batch)).items():
                changes, arguments = groups[row[FIRST_TERM:first_argument]], row[first_argument:]
                changes[row[0]].append(_Change(arguments, copies))
                if row[1] < end:
                    changes[row[1]].append(_Change(arguments, -copies))
        for key, changes in groups.items():
            yield from self._rows_of_group(key, changes)

    def _rows_of_group(self, key: _Terms, changes: Mapping[Moment, list[_Change]]) -> Iterator[Row]:
        accumulators = [_accumulator(aggregate, self._sort_key) for _, aggregate in self._group.aggregates]
        size = 0
        current: _Terms | None = None
        since = self._window.start
        for moment in sorted(changes):
            for accumulator, value_of in zip(accumulators, self._value_getters, strict=True):
                for arguments, copies in changes[moment]:
                    accumulator.change(value_of(arguments), copies)
            size += sum([copies for _, copies in changes[moment]])
            results = tuple([each.result() for each in accumulators]) if size or not key else None
            if results != current:
                if current is not None:
                    yield (since, moment, *key, *current)
                current, since = results, moment
        if current is not None:
            yield (since, self._window.end, *key, *current)


def _accumulator(aggregate: Aggregate, sort_key: SortKeyOf) -> _Accumulator:
    name = aggregate.name
    if name in ("MIN", "MAX", "SAMPLE"):
        return _Extreme(sort_key, is_greatest=name == "MAX", skips_errors=name == "SAMPLE")
    if name == "GROUP_CONCAT":
        return _Concatenation(aggregate, sort_key)
    accumulator = _Count() if name == "COUNT" else _Sum(is_average=name == "AVG")
    return _Distinct(accumulator) if aggregate.is_distinct else accumulator


class _Distinct:
    def __init__(self, accumulator: _Accumulator) -> None:
        self._accumulator = accumulator
        self._copies: dict[object, int] = {}

    def change(self, value: object, copies: int) -> None:
        before = self._copies.get(value, 0)
        self._copies[value] = before + copies
        if not before:
            self._accumulator.change(value, 1)
        elif not before + copies:
            self._accumulator.change(value, -1)

    def result(self) -> Term | None:
        return self._accumulator.result()


class _Count:
    def __init__(self) -> None:
        self._count = 0

    def change(self, value: object, copies: int) -> None:
        if value is not None:
            self._count += copies

    def result(self) -> Term:
        return xsd.integer(self._count)


class _Sum:
    """It is exact until the end, so that the result depends on the values alone, and not on how they came and went."""

    def __init__(self, *, is_average: bool) -> None:
        self._is_average = is_average
        self._total = Decimal(0)
        self._errors = 0
        self._ranks: Counter[int] = Counter()
        self._exponents: Counter[Any] = Counter()
        self._not_finite: Counter[str] = Counter()

    def change(self, value: Term | None, copies: int) -> None:
        number = value and xsd.number_of(value)
        if not number:
            self._errors += copies
            return
        self._ranks[number.rank] += copies
        if number.rank >= FLOAT and not math.isfinite(number.value):
            self._not_finite[repr(number.value)] += copies
            return
        self._total = xsd.EXACT.fma(Decimal(number.value), copies, self._total)
        if number.rank == DECIMAL:
            self._exponents[number.value.as_tuple().exponent] += copies

    def result(self) -> Term | None:
        if self._errors:
            return None
        rank = max(_present(self._ranks), default=INTEGER)
        total: Number | None
        if not_finite := _present(self._not_finite):
            total = Number(rank, sum(map(float, not_finite)))
        elif rank >= FLOAT:
            total = xsd.promoted(Number(DOUBLE, Fraction(self._total)), rank)
        elif rank == DECIMAL:
            places = Decimal(1).scaleb(min(_present(self._exponents)), xsd.EXACT)
            total = Number(rank, xsd.EXACT.quantize(self._total, places))
        else:
            total = Number(rank, int(self._total))
        if self._is_average and (count := self._ranks.total()):
            total = xsd.calculate("/", total, Number(INTEGER, count))
        return total and xsd.term_of(total)


def _present(copies: Mapping[Any, int]) -> list[Any]:
    return [value for value, count in copies.items() if count]


class _Descending(NamedTuple):
    """A key that sorts the other way."""

    key: Any

    def __lt__(self, other: Any) -> bool:
        return bool(other.key < self.key)


class _Extreme:
    """MIN or MAX. SAMPLE gives the least value too, so that it is the same on every run."""

    def __init__(self, sort_key: SortKeyOf, *, is_greatest: bool, skips_errors: bool) -> None:
        self._sort_key = sort_key
        self._is_greatest = is_greatest
        self._skips_errors = skips_errors
        self._copies: dict[Term | None, int] = {}
        #: A value that has gone stays in the heap until it comes to the top.
        self._heap: list[tuple[Any, Term]] = []

    def change(self, value: Term | None, copies: int) -> None:
        before = self._copies.get(value, 0)
        self._copies[value] = before + copies
        if not before and value is not None:
            key = (self._sort_key(value), value)
            heapq.heappush(self._heap, (_Descending(key) if self._is_greatest else key, value))

    def result(self) -> Term | None:
        if self._copies.get(None) and not self._skips_errors:
            return None
        while self._heap:
            _, value = self._heap[0]
            if self._copies[value]:
                return value
            heapq.heappop(self._heap)
        return None


class _Concatenation:
    """The values are joined in the order of ORDER BY, unless each comes with its position."""

    def __init__(self, aggregate: Aggregate, sort_key: SortKeyOf) -> None:
        self._aggregate = aggregate
        self._sort_key = sort_key
        self._copies: Counter[tuple[Any, Term | None]] = Counter()

    def change(self, value: Any, copies: int) -> None:
        term, order = value if isinstance(value, tuple) else (value, self._sort_key(value))
        self._copies[order, term] += copies
        if not self._copies[order, term]:
            del self._copies[order, term]

    def result(self) -> Term | None:
        if any(term is None or is_blank(term) for _, term in self._copies):
            return None
        terms: Iterable[Any] = [term for _, term in sorted(self._copies.elements())]
        if self._aggregate.is_distinct:
            terms = dict.fromkeys(terms)
        return literal(self._aggregate.separator.join(map(text_of, terms)))
