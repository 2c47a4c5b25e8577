"""The timeline provider that answers from an index."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._index import annotations, logs
from rdflib_timetravel._index.commit_table import CommitTable
from rdflib_timetravel._index.feed import Feed
from rdflib_timetravel._index.index import Index
from rdflib_timetravel._index.index_scanner import IndexScanner, RowCache
from rdflib_timetravel._index.quad_table import Row, row_pages, to_triples
from rdflib_timetravel._index.readers import Generation, Loan
from rdflib_timetravel._index.source_feed import SourceFeed
from rdflib_timetravel._index.staged_files import StagedFiles
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import EVERYTHING, Pattern
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import FOREVER, Moment
from rdflib_timetravel._sources.resolve import FileOpener
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, Stamp
from rdflib_timetravel._timelines.live import LiveProvider
from rdflib_timetravel._timelines.memo import Memo
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.provider import Activity, CommitRecord, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.scanning import Scan, Scanner
from rdflib_timetravel._timelines.timeline import Timeline

# A join asks about one predicate for one term after another. At these numbers of such patterns, we try to
# read the whole predicate instead, if it has at most this many rows for each. So a join costs at most a
# fixed multiple of what it reads, however large the predicate is.
_WIDENING_POINTS = frozenset(4 * 4**power for power in range(8))
_ROWS_FOR_EACH_PATTERN = 16
# A caller who stops early should not pay for a whole page.
_SMALL_PAGE = 200
_LOGS_PER_TRANSACTION = 100


class IndexProvider(TimelineProvider):
    """Answers from an index, which it builds on first need and keeps fresh.

    Args:
        feed: What the index is made from.
        settings: The options. `index` says where it is kept.
        live: Reads the same history live. It answers about single entities while the index is behind.
    """

    def __init__(self, feed: Feed, settings: Settings, live: TimelineProvider | None = None) -> None:
        self.settings = settings
        self.name = feed.name
        self._live = live
        self.index = Index(feed, settings)
        self._rows = RowCache(settings.cache_size)

    def feed_state(self, viewpoint: Viewpoint) -> Mapping[str, Any]:
        """What the feed last recorded, in an index that is fresh for a view."""
        self.index.catch_up_for(viewpoint)
        return self.index.status.state

    def attachment(self, key: str, viewpoint: Viewpoint) -> bytes | None:
        """What the feed has put under a key, as the file has it at this instant."""
        with self.index.connection(viewpoint) as connection:
            row = connection.execute("SELECT content FROM attachments WHERE key = ?", [key]).fetchone()
        return None if row is None else bytes(row[0])

    def memo(self, viewpoint: Viewpoint) -> Memo | None:
        generation = self.index.generation_for(viewpoint)
        return None if generation is None else generation.memo

    def scanner(self, scan: Scan) -> Scanner | None:
        # While the index is behind, `timelines` can answer about single entities without catching up.
        if self._instead_of_catching_up(scan.viewpoint):
            return None
        return IndexScanner(self.index, self._rows, scan)

    def timelines(
        self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool = False
    ) -> Iterable[Timeline]:
        while (generation := self.index.generation_for(viewpoint)) is None:
            if pattern.subject is not None and (live := self._instead_of_catching_up(viewpoint)):
                return live.timelines(pattern, viewpoint)
            self.index.catch_up_for(viewpoint)
        found = generation.cache.get(_patterns_covering(pattern, generation), viewpoint)
        if found is not None:
            return (found,)
        if found := self._widened(pattern, viewpoint):
            return (found,)
        return self._read(pattern, viewpoint, _SMALL_PAGE if stops_early else self.settings.page)

    def change_logs(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[ChangeLog]:
        remaining = iter(entities)
        while batch := list(islice(remaining, _LOGS_PER_TRANSACTION)):
            if live := self._instead_of_catching_up(viewpoint):
                yield from live.change_logs(batch, viewpoint)
                continue
            with self.index.connection(viewpoint) as connection:
                for entity in batch:
                    yield logs.change_log(connection, entity)

    def changed_entities(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Iterator[Term]:
        with self.index.connection(viewpoint) as connection:
            yield from logs.changed_entities(connection, start, end)

    def activity(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Activity:
        with self.index.reading(viewpoint) as loan:
            damage = logs.damage_of_changed(loan.connection, start, end) if loan.generation.has_damage else []
            times = logs.snapshot_times(loan.connection, start, end)
        return Activity(times, [fault for fault in damage if fault.bears_on_times])

    def commits(
        self, start: Moment, end: Moment, viewpoint: Viewpoint, *, newest_first: bool = False
    ) -> Iterator[CommitRecord]:
        with self.index.connection(viewpoint) as connection:
            yield from logs.commits(connection, start, end, newest_first=newest_first)

    def commit_list(self, viewpoint: Viewpoint) -> CommitTable:
        return CommitTable(partial(self.index.connection, viewpoint))

    def annotations(self, subjects: Collection[Term], viewpoint: Viewpoint) -> list[Quad]:
        # A tag makes no snapshot, so no catch-up sees it, and a live source must be asked each time.
        if self._live is not None:
            return self._live.annotations(subjects, viewpoint)
        return self.index.feed.annotations(subjects, self.attachment(annotations.KEY, viewpoint))

    def source_reader(self) -> ChangeLogReader | None:
        return self.index.feed.source_reader()

    def merge_partners(self, entities: Collection[Term], viewpoint: Viewpoint) -> set[Term]:
        with self.index.connection(viewpoint) as connection:
            return logs.merge_partners(connection, entities)

    def damage(self, viewpoint: Viewpoint) -> Iterator[Damage]:
        with self.index.connection(viewpoint) as connection:
            yield from logs.all_damage(connection)
        yield from self.index.feed.stubs(self.index.status.state)

    def prefixes(self) -> Mapping[str, str]:
        if self._live is not None:
            return self._live.prefixes()
        if not self.index.status.complete:
            self.index.catch_up_for(Viewpoint.of(FOREVER))
        return self.index.status.prefixes

    def refresh(self) -> None:
        if self._live is not None:
            self._live.refresh()
        self.index.catch_up_thoroughly()

    def close(self) -> None:
        self.index.close()

    def _instead_of_catching_up(self, viewpoint: Viewpoint) -> TimelineProvider | None:
        """The live provider, if the view is so recent that each new one like it would have to catch up."""
        if self._live is None or self.index.generation_for(viewpoint) is not None:
            return None
        if viewpoint.latest + SETTLING_TIME < viewpoint.made.clock:
            return None
        if not self.index.status.complete and self.index.finds_file_fresh_for(viewpoint):
            return None
        return self._live if self.index.status.complete else None

    def _widened(self, pattern: Pattern, viewpoint: Viewpoint) -> Timeline | None:
        """The timeline of the pattern's whole predicate, if the view keeps asking about it and it is small."""
        whole = Pattern(None, pattern.predicate)
        if pattern.predicate is None or pattern == whole:
            return None
        searches = viewpoint.lookahead.searches
        searches[pattern.predicate] += 1
        if searches[pattern.predicate] not in _WIDENING_POINTS:
            return None
        size = min(searches[pattern.predicate] * _ROWS_FOR_EACH_PATTERN, self.settings.page)
        with self.index.reading(viewpoint) as loan:
            if whole not in _patterns_covering(pattern, loan.generation):
                return None
            with closing(row_pages(loan.connection, whole, loan.generation.spelling, size)) as pages:
                rows, is_whole = next(pages)
                return _cached(loan, _timeline(loan, whole, rows)) if is_whole else None

    def _read(self, pattern: Pattern, viewpoint: Viewpoint, size: int) -> Iterator[Timeline]:
        """A pattern's timeline. One with more than `size` rows comes in parts, and is not cached."""
        with (
            self.index.reading(viewpoint) as loan,
            closing(row_pages(loan.connection, pattern, loan.generation.spelling, size)) as pages,
        ):
            rows, is_whole = next(pages)
            if not is_whole and viewpoint.is_instant and not loan.generation.has_damage:
                yield from _read_instant(loan, pattern, viewpoint.latest, size)
                return
            timeline = _timeline(loan, pattern, rows)
            if not is_whole:
                yield timeline
                for rows, _ in pages:
                    yield _timeline(loan, pattern, rows, is_first=False)
                return
        # The connection is free again while the caller, which is often a join, works through the triples.
        yield _cached(loan, timeline)


def _patterns_covering(pattern: Pattern, generation: Generation) -> Iterator[Pattern]:
    yield pattern
    subject, predicate, _ = pattern
    # The timeline of a predicate lacks the damage of a subject that does not have that predicate.
    if predicate is not None and (subject is None or not generation.has_damage):
        yield Pattern(None, predicate)
    if subject is not None:
        yield Pattern(subject, predicate)
        yield Pattern(subject)


def _read_instant(loan: Loan, pattern: Pattern, moment: Moment, size: int) -> Iterator[Timeline]:
    """Only the triples that held at one moment. Most of a long history's rows are of other times."""
    with closing(row_pages(loan.connection, pattern, loan.generation.spelling, size, moment)) as pages:
        for rows, _ in pages:
            yield _timeline(loan, pattern, rows)


def _timeline(loan: Loan, pattern: Pattern, rows: list[Row], *, is_first: bool = True) -> Timeline:
    """A timeline of some rows."""
    connection = loan.connection
    triples = to_triples(connection, pattern, rows)
    damage: list[Damage] = []
    if loan.generation.has_damage:
        if pattern.subject is not None:
            damage = logs.damage_of(connection, [pattern.subject])
        elif pattern == EVERYTHING:
            damage = list(logs.all_damage(connection)) if is_first else []
        else:
            damage = logs.damage_of(connection, dict.fromkeys(triple.subject for triple in triples))
            if is_first:
                damage += logs.all_damage(connection, only_general=True)
    return Timeline(pattern, triples, damage, loan.generation.spelling)


def _cached(loan: Loan, timeline: Timeline) -> Timeline:
    """Keep a timeline that has all of its pattern's rows."""
    timeline.is_whole = True
    loan.generation.cache.put(timeline.pattern, timeline, timeline.weight, Stamp.now())
    return timeline


def indexed_provider(
    open_reader: Callable[[FileOpener], ChangeLogReader], settings: Settings
) -> IndexProvider:
    """A provider over the sources that `open_reader` opens. Nothing is read until the first question."""
    files: list[StagedFiles] = []

    def open_files(paths: Sequence[FilePath], contexts: LocalContexts, label: str) -> StagedFiles:
        files.append(StagedFiles(paths, contexts, label))
        return files[-1]

    reader = open_reader(open_files)
    live = LiveProvider(reader, settings) if reader.provenance.live and not files else None
    return IndexProvider(SourceFeed(reader, files, settings), settings, live)
