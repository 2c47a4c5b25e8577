"""Reading the matches of patterns in batches, as rows of plain terms with the interval in which each held.

This is what the native query engine reads. It makes none of rdflib's nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.literals import returned
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._timelines.timeline import TimedTriple

if TYPE_CHECKING:
    from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint

#: The start of an interval, its end, which it excludes, and then one term for each column.
Row: TypeAlias = tuple[Any, ...]
#: What `key_getter` takes from a row: one term, or a tuple of none or of several.
Key: TypeAlias = Any
#: An interval, and the terms that a row has besides its key.
Match: TypeAlias = tuple[Moment, Moment, tuple[Any, ...]]
Table: TypeAlias = Mapping[Key, Sequence[Match]]

#: The place in a row of its first term.
FIRST_TERM = 2
SUBJECT, PREDICATE, OBJECT, GRAPH = range(4)

_ROWS_IN_A_BATCH = 2000
# A live source searches its updates for about this many objects at a time.
_OBJECTS_IN_A_SEARCH = 199


def key_getter(places: Sequence[int]) -> Callable[[Row], Key]:
    """A function that takes a key from these places of a row. A key of one term is that term, which hashes faster."""
    if not places:
        return itemgetter(slice(0, 0))
    return itemgetter(*places)


def tuple_getter(places: Sequence[int]) -> Callable[[Row], tuple[Any, ...]]:
    """A function that takes a tuple from these places of a row."""
    if len(places) == 1:
        return itemgetter(slice(places[0], places[0] + 1))
    return key_getter(places)


def terms_of_key(key: Key, width: int) -> tuple[Any, ...]:
    """A key of so many terms, as a tuple."""
    terms: tuple[Any, ...] = (key,) if width == 1 else key
    return terms


def add_to_table(
    table: dict[Key, list[Match]], rows: Iterable[Row], key_places: Sequence[int], value_places: Sequence[int]
) -> None:
    """File each row under its key."""
    key_of, values_of = key_getter(key_places), tuple_getter(value_places)
    for row in rows:
        key = key_of(row)
        if key in table:
            table[key].append((row[0], row[1], values_of(row)))
        else:
            table[key] = [(row[0], row[1], values_of(row))]


class QuadPattern(NamedTuple):
    """A triple pattern, and the graphs in which it is matched. None matches any term."""

    subject: Term | None
    predicate: Term | None
    object: Term | None
    #: The graphs that are read. None stands for all.
    graphs: frozenset[Term] | None = None
    #: Whether each named graph gives its own rows, with its name. Otherwise the graphs are read as their union.
    by_graph: bool = False

    @property
    def triple(self) -> Pattern:
        return Pattern(self.subject, self.predicate, self.object)

    @property
    def free(self) -> list[int]:
        """The positions that a row of its matches has a term for, in order."""
        positions = [position for position in (SUBJECT, PREDICATE, OBJECT) if self[position] is None]
        if self.by_graph:
            positions.append(GRAPH)
        return positions

    def reads(self, graph: Term) -> bool:
        if self.by_graph and graph == DEFAULT_GRAPH:
            return False
        return self.graphs is None or graph in self.graphs

    def with_terms(self, positions: Sequence[int], terms: Sequence[Term]) -> "QuadPattern":
        """The narrower pattern that has these terms in these of its free positions."""
        given = dict(zip(positions, terms, strict=True))
        graphs, by_graph = self.graphs, self.by_graph
        if GRAPH in given:
            graphs = frozenset(filter(self.reads, [given[GRAPH]]))
            by_graph = False
        return QuadPattern(
            given.get(SUBJECT, self.subject),
            given.get(PREDICATE, self.predicate),
            given.get(OBJECT, self.object),
            graphs,
            by_graph,
        )


class Scan(NamedTuple):
    """What one run of a query reads."""

    viewpoint: "Viewpoint"
    #: The window of time. Every row's interval is cut to lie within it.
    start: Moment
    end: Moment
    #: Is given the damage that the rows rest on, and tells the user of that which matters.
    report: Callable[[Iterable[Damage]], None]
    #: Whether the query will probably want only its first few rows.
    stops_early: bool = False


class Scanner(ABC):
    """Reads for one run of a query, in one thread."""

    #: Whether a LIMIT takes the first rows that come, since each further read may be a request to a server.
    reads_sparingly = False

    @abstractmethod
    def scan(self, pattern: QuadPattern) -> Iterator[Sequence[Row]]:
        """The pattern's matches in batches, which the caller must not change. A triple's rows never overlap."""

    def lookup(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> Table:
        """The matches of each key, whose terms stand in these free positions. The table may have other keys too."""
        self.expect(pattern, positions, keys)
        table: dict[Key, list[Match]] = {}
        for key in keys:
            matches = table[key] = []
            for rows in self.scan(pattern.with_terms(positions, terms_of_key(key, len(positions)))):
                matches += [(row[0], row[1], row[FIRST_TERM:]) for row in rows]
        return table

    def expect(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> None:  # noqa: B027
        """Learn that the pattern is about to be scanned for each of these keys."""

    def count(self, pattern: QuadPattern, most: int) -> int | None:  # noqa: ARG002
        """About how many rows ever matched, counting no further than `most`. None if that is costly to find out."""
        return None

    def needs_only_before(self, moment: Moment) -> None:  # noqa: B027
        """Learn that the answer is settled from a moment on, so that rows which begin then or later may be left out."""

    def as_data(self, term: Term) -> Term:
        """A query's own literal, spelt as it would be in these rows."""
        return returned(term)

    def close(self) -> None:  # noqa: B027
        """Let go of whatever was held for the run."""


class TimelineScanner(Scanner):
    """Reads any provider, through its timelines."""

    def __init__(self, provider: "TimelineProvider", scan: Scan) -> None:
        self._provider = provider
        self._scan = scan
        self.reads_sparingly = provider.is_remote and scan.stops_early

    def scan(self, pattern: QuadPattern) -> Iterator[Sequence[Row]]:
        scan, triple = self._scan, pattern.triple
        size = 1 if self.reads_sparingly else _ROWS_IN_A_BATCH
        rows: list[Row] = []
        for timeline in self._provider.timelines(triple, scan.viewpoint, stops_early=scan.stops_early):
            triples = timeline.select(triple)
            if timeline.damage:
                scan.report(timeline.doubts(triple, triples))
            rows += self._rows(pattern, triples)
            if len(rows) >= size:
                yield rows
                rows = []
        if rows:
            yield rows

    def expect(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> None:
        for position in (SUBJECT, OBJECT):
            if position in positions:
                place = positions.index(position)
                terms = dict.fromkeys(terms_of_key(key, len(positions))[place] for key in keys)
                is_search = position == OBJECT and pattern.subject is None
                if is_search and pattern.predicate is not None and len(terms) > _OBJECTS_IN_A_SEARCH:
                    self._read_ahead(Pattern(None, pattern.predicate))
                self._scan.viewpoint.lookahead.expect(terms)
                return

    def _read_ahead(self, pattern: Pattern) -> None:
        """Bring a pattern into the cache if it comes in one part, since one search costs less than many."""
        next(iter(self._provider.timelines(pattern, self._scan.viewpoint)), None)

    def _rows(self, pattern: QuadPattern, triples: Sequence[TimedTriple]) -> list[Row]:
        start, end = self._scan.start, self._scan.end
        terms_of = tuple_getter([position for position in pattern.free if position != GRAPH])
        rows = []
        for triple in triples:
            terms = terms_of((triple.subject, triple.predicate, triple.object))
            for graph, held in _held(pattern, triple):
                for since, until in held:
                    if since < end and start < until:
                        rows.append((max(since, start), min(until, end), *terms, *graph))
        return rows


def _held(pattern: QuadPattern, triple: TimedTriple) -> list[tuple[tuple[Term, ...], Intervals]]:
    """When a triple matched: in each graph, which is then named, or else in their union."""
    if pattern.by_graph:
        return [((graph,), held) for graph, held in triple.graphs if pattern.reads(graph)]
    if pattern.graphs is None:
        return [((), triple.held)]
    chosen = [held for graph, held in triple.graphs if pattern.reads(graph)]
    return [((), unite(interval for held in chosen for interval in held))]
