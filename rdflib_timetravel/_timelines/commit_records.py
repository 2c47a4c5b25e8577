"""Grouping a source's snapshots into commits, with no index to say which they are."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import SECOND, Moment
from rdflib_timetravel._timelines.activities import attribute_snapshots
from rdflib_timetravel._timelines.batching import LARGEST_BATCH
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.distinct import distinct
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.provider import Authorship, CommitRecord, descriptions_in

_DAY = 86_400 * SECOND
_FIRST_WINDOW = 60 * SECOND
_WINDOW_GROWTH = 64
_FIRST_BATCH = 16


def commit_records(
    reader: ChangeLogReader, settings: Settings, start: Moment, end: Moment, *, newest_first: bool
) -> Iterator[CommitRecord]:
    """The commits in (start, end]. If the newest come first, older ones are read only as they are taken."""
    reader.chains.verify()
    gathered = _Gathered(reader, start, end)
    if not newest_first:
        gathered.read(distinct(reader.chains.changed_entities(start, end, settings.page), settings.page))
        yield from gathered.take_after(start)
        return
    size = _FIRST_BATCH
    for first, last in _windows(reader, settings, start, end):
        unread = gathered.unread(_latest_times(reader, settings, first, last))
        while unread:
            gathered.read(entity for _, entity in unread[-size:])
            del unread[-size:]
            size *= 4
            if unread:
                # A snapshot counts at a time that its entity states. So no unread entity has a later one.
                next_time, _ = unread[-1]
                yield from reversed(gathered.take_after(next_time))
        yield from reversed(gathered.take_after(first))


def _windows(
    reader: ChangeLogReader, settings: Settings, start: Moment, end: Moment
) -> Iterator[tuple[Moment, Moment]]:
    """Intervals that cover (start, end] from its end, each longer than the last, so that a server sends few times."""
    if reader.provenance.remote and end - start > _DAY:
        # Servers misorder times, so the latest one is only a guess at where to begin.
        latest = RecordedTimes(settings.timezone)[reader.provenance.snapshot_summary().latest]
        length = _FIRST_WINDOW
        while latest is not None and length < 100 * 365 * _DAY:
            first = min(latest, end) - length
            if first <= start:
                break
            yield first, end
            end = first
            length *= _WINDOW_GROWTH
    yield start, end


def _latest_times(
    reader: ChangeLogReader, settings: Settings, start: Moment, end: Moment
) -> dict[Term, Moment]:
    """For each entity with a snapshot that began or ended in (start, end], the last time at which one did."""
    times = RecordedTimes(settings.timezone)
    latest: dict[Term, Moment] = {}
    for entity, _, time in reader.provenance.snapshot_times(start, end, settings.page):
        moment = times[time]
        if moment is not None and latest.get(entity, start) < moment <= end:
            latest[entity] = moment
    return latest


class _Gathered:
    """The snapshots of the entities that have been read so far, by their authorship."""

    def __init__(self, reader: ChangeLogReader, start: Moment, end: Moment) -> None:
        self._reader = reader
        self._start = start
        self._end = end
        self._read: set[Term] = set()
        self._entities: dict[Authorship, set[Term]] = defaultdict(set)
        self._descriptions: dict[Authorship, set[str]] = defaultdict(set)

    def unread(self, times: dict[Term, Moment]) -> list[tuple[Moment, Term]]:
        """Those of some entities that have not been read, each after its time, and the earliest first."""
        return sorted((time, entity) for entity, time in times.items() if entity not in self._read)

    def read(self, entities: Iterable[Term]) -> None:
        remaining = iter(entities)
        while batch := list(islice(remaining, LARGEST_BATCH)):
            self._read.update(batch)
            chains = self._reader.chains.chains(batch, None).values()
            attribute_snapshots(chains, self._reader.provenance)
            for chain in chains:
                for snapshot, time in zip(chain.snapshots, chain.times, strict=True):
                    if self._start < time <= self._end:
                        authorship = Authorship.of(time, snapshot.properties)
                        self._entities[authorship].add(chain.entity)
                        self._descriptions[authorship].update(descriptions_in(snapshot.properties))

    def take_after(self, moment: Moment) -> list[CommitRecord]:
        """The commits after a moment, in order. Any snapshot that is written there later is passed over."""
        self._end = min(self._end, moment)
        records = []
        for authorship in sorted(each for each in self._entities if each.time > moment):
            descriptions = tuple(sorted(self._descriptions.pop(authorship)))
            entities = tuple(sorted(self._entities.pop(authorship)))
            records.append(CommitRecord(authorship, descriptions, entities))
        return records
