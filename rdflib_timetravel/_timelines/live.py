"""The provider that reads the sources on demand."""

import math
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

from rdflib_timetravel._ocdm.chain import Chain
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import Pattern, Scope
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._timelines.batching import LARGEST_BATCH
from rdflib_timetravel._timelines.chains import WITHOUT_UPDATES
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.commit_records import commit_records
from rdflib_timetravel._timelines.distinct import distinct
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.patterns import PatternReader
from rdflib_timetravel._timelines.provider import Activity, CommitRecord, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.timeline import Timeline


class LiveProvider(TimelineProvider):
    """Undoes provenance when it is asked to. An endpoint hears nothing until the first question."""

    def __init__(self, reader: ChangeLogReader, settings: Settings) -> None:
        self.settings = settings
        self.name = reader.data.name
        self.is_remote = reader.live
        self._reader = reader
        self._patterns = PatternReader(reader, settings)
        self._followed = -math.inf
        self._following = threading.Lock()
        if not reader.provenance.live:
            reader.chains.verify()

    def timelines(
        self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool = False
    ) -> Iterable[Timeline]:
        self._follow_recorders(viewpoint)
        return self._patterns.timelines(pattern, viewpoint, stops_early=stops_early)

    def entity_timelines(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[Timeline]:
        self._follow_recorders(viewpoint)
        return self._patterns.entity_timelines(entities, None, viewpoint)

    # The rest is never cached.

    def change_logs(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[ChangeLog]:
        self._follow_recorders(viewpoint)
        return self._reader.whole_logs(entities)

    def changed_entities(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Iterator[Term]:
        self._follow_recorders(viewpoint)
        self._reader.chains.verify()
        page = self.settings.page
        return distinct(self._reader.chains.changed_entities(start, end, page), page)

    def activity(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Activity:
        times: set[Moment] = set()
        damage = []
        for chain in self._chains(self.changed_entities(start, end, viewpoint), WITHOUT_UPDATES):
            times.update(time for time in chain.times if start < time <= end)
            damage += [fault for fault in chain.damage if fault.bears_on_times]
        return Activity(sorted(times), damage)

    def commits(
        self, start: Moment, end: Moment, viewpoint: Viewpoint, *, newest_first: bool = False
    ) -> Iterator[CommitRecord]:
        self._follow_recorders(viewpoint)
        yield from commit_records(self._reader, self.settings, start, end, newest_first=newest_first)

    def annotations(self, subjects: Collection[Term], viewpoint: Viewpoint) -> list[Quad]:
        self._follow_recorders(viewpoint)
        return list(self._reader.provenance.lookup(Scope(frozenset(subjects))))

    def source_reader(self) -> ChangeLogReader:
        return self._reader

    def merge_partners(self, entities: Collection[Term], viewpoint: Viewpoint) -> set[Term]:
        self._follow_recorders(viewpoint)
        return self._reader.chains.merge_partners(entities)

    def damage(self, viewpoint: Viewpoint) -> Iterator[Damage]:
        self._follow_recorders(viewpoint)
        self._reader.chains.verify()
        page = self.settings.page
        entities = distinct(self._reader.provenance.updated_entities(Scope(), page), page)
        for log in self._reader.whole_logs(entities):
            yield from log.damage
        yield from self._reader.chains.stubs(page)

    def prefixes(self) -> Mapping[str, str]:
        return {**self._reader.provenance.prefixes(), **self._reader.data.prefixes()}

    def refresh(self) -> None:
        self._patterns.refresh()

    def close(self) -> None:
        self._reader.close()

    def _follow_recorders(self, viewpoint: Viewpoint) -> None:
        """Read files again if a recorder has made a commit to them. This looks once for each new view."""
        if viewpoint.made.elapsed <= self._followed:
            return
        with self._following:
            looked = Stamp.now().elapsed
            if self._reader.data.has_missed_commits() or self._reader.provenance.has_missed_commits():
                self.refresh()
            self._followed = looked

    def _chains(self, entities: Iterator[Term], scope: Scope | None) -> Iterator[Chain]:
        while batch := list(islice(entities, LARGEST_BATCH)):
            yield from self._reader.chains.chains(batch, scope).values()
