"""Answering patterns from the cache, and choosing what to read on a miss."""

import logging
import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import EVERYTHING, Pattern, Scope, object_key
from rdflib_timetravel._ocdm.storage import AS_WRITTEN
from rdflib_timetravel._ocdm.terms import Term, is_literal
from rdflib_timetravel._timelines.batching import LARGEST_BATCH, Siblings, next_batch_size
from rdflib_timetravel._timelines.cache import Cache
from rdflib_timetravel._timelines.change_logs import ChangeLogReader, Reading
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.isolation import Read, Sightings
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.provider import Viewpoint
from rdflib_timetravel._timelines.timeline import Nodes, TimedTriple, Timeline, timed_triples

# At some 250 long objects, Oxigraph's regular expression silently matches nothing.
_MOST_OBJECTS_IN_A_SEARCH = 199
# After this many searches for single objects of one predicate, the next reads the whole predicate.
_SEARCHES_BEFORE_WIDENING = 2
# A stream starts with this many entities, so that its first triple comes soon.
_FIRST_ENTITIES = 7
# One batch of entities may take up about this share of the cache.
_BATCHES_IN_CACHE = 16
_SLOW_SECONDS = 2.0
_log = logging.getLogger("rdflib_timetravel")


class _Cached(NamedTuple):
    timeline: Timeline
    #: The entities whose chains were read. Of any other, it cannot tell whether damage hides a match.
    entities: Container[Term]
    siblings: Siblings
    read: Read


class _Subjects(NamedTuple):
    subjects: list[Term]
    read: Read


class PatternReader:
    """Gives the timelines of patterns. It is safe across threads."""

    def __init__(self, reader: ChangeLogReader, settings: Settings) -> None:
        self._reader = reader
        self._settings = settings
        self._timelines: Cache[_Cached] = Cache(settings.cache_size, settings.cache_ttl, live=reader.live)
        # For a pattern that is too large to hold, we keep at least the subjects that it may have.
        self._subjects: Cache[_Subjects] = Cache(settings.cache_size, settings.cache_ttl, live=reader.live)
        self._sightings = Sightings(live=reader.live)
        self._has_advised = False

    def refresh(self) -> None:
        """Have the sources forget what they remember, and then forget what was read of them."""
        self._sightings.last_change = math.inf
        try:
            self._reader.refresh()
        finally:
            self._timelines.clear()
            self._subjects.clear()
            if not self._reader.live:
                self._sightings.last_change = Stamp.now().elapsed

    def timelines(self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool) -> Iterable[Timeline]:
        """See `TimelineProvider.timelines`."""
        subject, predicate, value = pattern
        if value is not None:
            value = object_key(value)

        if subject is not None:
            if is_literal(subject):
                return ()
            found = self._cached_entity(subject, predicate, value, viewpoint)
            return [self._used(found or self._read_entity(subject, predicate, viewpoint), viewpoint)]

        key = Pattern(None, predicate, value)
        covering = [key]
        if predicate is not None and value is not None:
            covering += [Pattern(None, predicate), Pattern(None, None, value)]
        found = self._timelines.get(covering, viewpoint)
        if found is not None:
            return [self._used(found, viewpoint)]
        return self._search(key, viewpoint, stops_early=stops_early)

    def entity_timelines(
        self, entities: Iterable[Term], predicate: Term | None, viewpoint: Viewpoint
    ) -> Iterator[Timeline]:
        """A timeline for each entity that covers a predicate, or all if it is None. They are read in batches."""
        remaining = iter(entities)
        size = _FIRST_ENTITIES
        while batch := list(islice(remaining, size)):
            found = {}
            for entity in batch:
                if cached := self._timelines.get([Pattern(entity), Pattern(entity, predicate)], viewpoint):
                    found[entity] = cached
            if missing := [entity for entity in batch if entity not in found]:
                found.update(self._read_entities(missing, predicate))
            weight = sum(cached.timeline.weight for cached in found.values())
            size = next_batch_size(size, weight, self._settings.page)
            for entity in batch:
                yield self._used(found[entity], viewpoint)

    # Patterns with a subject.

    def _cached_entity(
        self, subject: Term, predicate: Term | None, value: Term | None, viewpoint: Viewpoint
    ) -> _Cached | None:
        found = self._timelines.get(_patterns_covering(subject, predicate, value), viewpoint)
        if found is not None and subject in found.entities:
            return found
        return None

    def _read_entity(self, subject: Term, predicate: Term | None, viewpoint: Viewpoint) -> _Cached:
        """Read an entity and those that are likely to follow: one predicate at first, and whole after that."""
        lookahead = viewpoint.lookahead
        if subject in lookahead.read_in_part:
            predicate = None
        size = lookahead.predicate_batch_size if predicate else lookahead.whole_batch_size
        size = min(size, max(1, self._settings.cache_size // _BATCHES_IN_CACHE))

        def is_wanted(other: Term) -> bool:
            return not is_literal(other) and self._cached_entity(other, predicate, None, viewpoint) is None

        batch = lookahead.batch(subject, is_wanted, size)
        if len(batch) == 1:
            predicate = None  # One entity costs no more whole than in part.
        if predicate:
            if len(lookahead.read_in_part) > 4 * LARGEST_BATCH:
                lookahead.read_in_part = set()
            lookahead.read_in_part.update(batch)

        found = self._read_entities(batch, predicate)
        if len(batch) == size:
            weight = sum(cached.timeline.weight for cached in found.values())
            size = next_batch_size(size, weight, self._settings.page)
            if predicate:
                lookahead.predicate_batch_size = size
            else:
                lookahead.whole_batch_size = size
        return found[subject]

    def _read_entities(self, entities: Iterable[Term], predicate: Term | None) -> dict[Term, _Cached]:
        began = Stamp.now()
        scope = Scope(frozenset(entities), predicate)
        reading = self._reader.read(scope) or Reading([], [])
        spelling = self._reader.data.storage().spelling
        nodes = Nodes()
        siblings = Siblings(())
        read = Read(began, reading.logs, is_atomic=len(reading.logs) == 1)
        found = {}
        for log in reading.logs:
            triples = timed_triples(log, nodes)
            if predicate:
                triples = [triple for triple in triples if triple.predicate == predicate]
            siblings.triples += _terms(triples)
            timeline = Timeline(Pattern(log.entity, predicate), triples, log.damage, spelling)
            found[log.entity] = _Cached(timeline, (log.entity,), siblings, read)
        self._keep(found.values(), began)
        return found

    # Patterns with no subject.

    def _search(self, key: Pattern, viewpoint: Viewpoint, *, stops_early: bool) -> Iterator[Timeline]:
        """Read a pattern whole if it can be held, and otherwise entity by entity."""
        subjects: Iterable[Term]
        sampled: set[Term] = set()
        if listed := self._subjects.get([key], viewpoint):
            subjects, read = listed
        else:
            if stops_early:
                # A few entities that match now may be all that the caller wants, and they need no search.
                sampled.update(self._reader.data.sample(_scope_of(key), _FIRST_ENTITIES))
                yield from self.entity_timelines(sorted(sampled), key.predicate, viewpoint)
            if found := self._read_pattern(key, viewpoint):
                timeline = self._used(found, viewpoint)
                yield timeline.without(sampled) if sampled else timeline
                return
            read = Read(Stamp.now())
            subjects = self._read_subjects(key, read)
        if viewpoint.isolation is not None:
            viewpoint.isolation.note(read, self._sightings)
        if key != EVERYTHING:
            yield Timeline(key, (), self._reader.chains.lost_updates(), AS_WRITTEN)
        others = (subject for subject in subjects if subject not in sampled)
        yield from self.entity_timelines(others, key.predicate, viewpoint)

    def _read_pattern(self, key: Pattern, viewpoint: Viewpoint) -> _Cached | None:
        """Read a pattern and those that are likely to follow. The result is None if it is too large to hold."""
        _, predicate, value = key
        if value is None:
            return self._read_objects(predicate, None).get(None) if predicate else None

        def is_wanted(other: Term) -> bool:
            if object_key(other) != other:
                return False
            return self._timelines.get([Pattern(None, predicate, other)], viewpoint) is None

        batch = viewpoint.lookahead.batch(value, is_wanted, _MOST_OBJECTS_IN_A_SEARCH)
        if len(batch) > 1 and (found := self._read_objects(predicate, batch)):
            return found[value]
        if len(batch) == 1 and predicate and (whole := self._widened(predicate, viewpoint)):
            return whole
        return self._read_objects(predicate, [value]).get(value)

    def _widened(self, predicate: Term, viewpoint: Viewpoint) -> _Cached | None:
        """The whole predicate, if the view keeps searching for one of its objects after another."""
        searches = viewpoint.lookahead.searches
        searches[predicate] += 1
        if searches[predicate] != _SEARCHES_BEFORE_WIDENING + 1:
            return None
        whole = self._read_objects(predicate, None).get(None)
        # If it fits in the cache it may be read again once it expires. Otherwise it is never tried again.
        if self._timelines.get([Pattern(None, predicate)], viewpoint):
            searches[predicate] = 0
        return whole

    def _read_objects(self, predicate: Term | None, values: list[Term] | None) -> dict[Term | None, _Cached]:
        """A timeline for each of these objects, or one for any object. There are none if they are too large."""
        began = Stamp.now()
        reading = self._reader.read(Scope(None, predicate, None if values is None else frozenset(values)))
        self._advise_if_slow(began)
        if reading is None:
            return {}
        nodes = Nodes()
        groups: dict[Term | None, list[TimedTriple]] = defaultdict(list)
        damage: list[Damage] = []
        for log in reading.logs:
            damage += log.damage
            for triple in timed_triples(log, nodes):
                if predicate in (None, triple.predicate):
                    groups[None if values is None else object_key(triple.object)].append(triple)
        damage += reading.other_damage

        keys: list[Term | None] = [None] if values is None else list(values)
        spelling = self._reader.data.storage().spelling
        entities = {log.entity for log in reading.logs}
        siblings = Siblings(terms for value in keys for terms in _terms(groups[value]))
        read = Read(began, reading.logs, is_atomic=len(keys) == 1 and not reading.met_a_commit)
        found = {}
        for value in keys:
            timeline = Timeline(Pattern(None, predicate, value), groups[value], damage, spelling)
            found[value] = _Cached(timeline, entities, siblings, read)
        self._keep(found.values(), began)
        return found

    def _read_subjects(self, key: Pattern, read: Read) -> Iterator[Term]:
        kept: list[Term] = []
        for subject in self._reader.subjects(_scope_of(key)):
            if len(kept) <= self._settings.page:
                kept.append(subject)
            yield subject
        if len(kept) <= self._settings.page:
            self._subjects.put(key, _Subjects(kept, read), 1 + len(kept), read.began)

    def _used(self, cached: _Cached, viewpoint: Viewpoint) -> Timeline:
        viewpoint.lookahead.note(cached.siblings)
        if viewpoint.isolation is None:
            return cached.timeline
        viewpoint.isolation.note(cached.read, self._sightings)
        return viewpoint.isolation.visible(cached.timeline)

    def _keep(self, found: Iterable[_Cached], began: Stamp) -> None:
        for cached in found:
            self._timelines.put(cached.timeline.pattern, cached, cached.timeline.weight, began)

    def _advise_if_slow(self, began: Stamp) -> None:
        seconds = Stamp.now().elapsed - began.elapsed
        if seconds >= _SLOW_SECONDS and not self._has_advised:
            self._has_advised = True
            _log.warning(
                "A pattern with no subject took %.0f s, since it searches every update in %s. An index would "
                "answer it at once: pass index=True, or --index PATH to the command.",
                seconds,
                self._reader.provenance.name,
            )


def _patterns_covering(subject: Term, predicate: Term | None, value: Term | None) -> Iterator[Pattern]:
    """The patterns whose timelines hold all the matches of one that has a subject, the narrowest first."""
    yield Pattern(subject)
    if predicate is not None:
        yield Pattern(subject, predicate)
        yield Pattern(None, predicate)
    if value is not None:
        yield Pattern(None, predicate, value)
        yield Pattern(None, None, value)


def _scope_of(key: Pattern) -> Scope:
    return Scope(None, key.predicate, None if key.object is None else frozenset([key.object]))


def _terms(triples: Iterable[TimedTriple]) -> list[tuple[Term, Term, Term]]:
    return [(triple.subject, triple.predicate, triple.object) for triple in triples]
