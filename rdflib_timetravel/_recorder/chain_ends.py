"""Finding where each entity's chain ends, without reading a long chain whole."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from cachetools import LRUCache

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.chain import Chain
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import RecordedTimes, Snapshot
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import BEGINNING, Moment
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._timelines.chains import ChainReader

#: A commit of more entities than this reads their chains whole, which takes one request for them all.
_MOST_SEARCHES = 8
_REMEMBERED = 10_000
#: The snapshots to ask for when nothing is known of a chain. Most chains end among the first few, and the
#: other numbers show where to search in a longer one.
_FIRST_GUESSES = (1, 2, 3, 4, 100, 10_000)
_GUESSES_PER_REQUEST = 100
_DOUBLINGS_PER_REQUEST = 24
_MOST_READ_WHOLE = 10


class LastSnapshot(NamedTuple):
    """The end of an entity's chain."""

    #: This is 0 if the entity has no snapshot.
    number: int = 0
    #: The latest time that the chain has.
    time: Moment = BEGINNING
    #: Whether it has no invalidation time.
    is_open: bool = False


class ChainEndFinder:
    """Asks for snapshots by name: the end is snapshot N if that is open and there is no N + 1.

    It remembers where chains ended, but only as a guess, which the store has to confirm each time.
    """

    def __init__(self, target: Target, zone: tzinfo) -> None:
        self._target = target
        self._zone = zone
        self._remembered: LRUCache[Term, int] = LRUCache(_REMEMBERED)

    def remember(self, snapshot: Term) -> None:
        if parts := names.split_snapshot_name(snapshot):
            self._remembered[parts.entity] = parts.number

    def guesses(self, entities: Collection[Term]) -> frozenset[Term]:
        """The names of the snapshots that will probably show where these entities' chains end."""
        if len(entities) > _MOST_SEARCHES:
            return frozenset()
        return frozenset(names.snapshot_name(entity, n) for entity in entities for n in self._numbers(entity))

    def find(self, entities: Collection[Term], guessed: Iterable[Quad]) -> dict[Term, LastSnapshot]:
        """The end of each chain. `guessed` holds the quads of the snapshots that `guesses` named."""
        snapshots = _snapshots(guessed)
        ends = {}
        for entity in entities:
            if end := self._search(entity, snapshots):
                ends[entity] = end
        for chain in self._chains([entity for entity in entities if entity not in ends]):
            ends[chain.entity] = self._end_of(chain)
        return ends

    def latest_time(self, entities: Collection[Term], guessed: Iterable[Quad]) -> Moment:
        """The time of the last change to any of these entities, however their snapshots are named."""
        snapshots = _snapshots(guessed)
        latest = BEGINNING
        others = []
        for entity in entities:
            if end := self._search(entity, snapshots):
                latest = max(latest, end.time)
            else:
                others.append(entity)
        for chain in self._chains(others):
            latest = max([latest, *chain.times])
        return latest

    def _chains(self, entities: Collection[Term]) -> Iterable[Chain]:
        if not entities:
            return []
        reader = ChainReader(self._target.data(), self._target.provenance(), self._zone)
        # No update touches this scope, so a source that can will leave their text out.
        return reader.chains(entities, Scope(predicate=names.HAS_UPDATE)).values()

    def _numbers(self, entity: Term) -> Sequence[int]:
        if number := self._remembered.get(entity):
            return number, number + 1
        return _FIRST_GUESSES

    def _search(self, entity: Term, snapshots: Mapping[Term, Snapshot]) -> LastSnapshot | None:
        """The end of a chain that is in good order. For any other, the result is None."""
        asked = self._numbers(entity)
        number = _highest(entity, asked, snapshots)
        if number and number + 1 not in asked:
            absent = min([later for later in asked if later > number], default=None)
            asked = self._near_the_end(entity, number, absent)
            wanted = frozenset(names.snapshot_name(entity, number) for number in asked)
            snapshots = _snapshots(self._target.provenance().lookup(Scope(wanted)))
            number = _highest(entity, asked, snapshots)
        if not number or number + 1 not in asked:
            return None
        last = snapshots.get(names.snapshot_name(entity, number))
        if last is None or names.INVALIDATED_AT in last.properties:
            return None
        moments = last.moments(names.GENERATED_AT, RecordedTimes(self._zone))
        if not moments or last.properties.get(names.SPECIALIZATION_OF) != (entity,):
            return None
        return LastSnapshot(number, moments[-1], is_open=True)

    def _near_the_end(self, entity: Term, known: int, absent: int | None) -> Sequence[int]:
        """A few numbers among which the chain ends, given one that it has and any later one that it lacks."""
        while absent is None or absent - known > _MOST_READ_WHOLE:
            if absent is None:
                asked = [known + 2**power for power in range(_DOUBLINGS_PER_REQUEST)]
            else:
                step = math.ceil((absent - known) / _GUESSES_PER_REQUEST)
                asked = [*range(known + step, absent, step), absent]
            numbers = {names.snapshot_name(entity, number): number for number in asked}
            quads = self._target.provenance().lookup(Scope(frozenset(numbers), names.SPECIALIZATION_OF))
            known = max([known, *[numbers[snapshot] for snapshot, _, _, _ in quads]])
            absent = min([number for number in asked if number > known], default=None)
        return range(known, absent + 1)

    def _end_of(self, chain: Chain) -> LastSnapshot:
        if not chain.snapshots:
            return LastSnapshot()
        last = chain.snapshots[-1]
        if last.number is None or last.name != names.snapshot_name(chain.entity, last.number):
            raise UsageError(
                f"cannot continue the history of <{chain.entity}>: its last snapshot is <{last.name}>, "
                f"and a recorder needs names of the form <{chain.entity}/prov/se/N>"
            )
        times = RecordedTimes(self._zone)
        ends = last.moments(names.INVALIDATED_AT, times)
        time = max([chain.times[-1], *last.moments(names.GENERATED_AT, times), *ends])
        if ends and not chain.deleted:
            # Its successor is lost. That one's number stays unused, so that readers still see the gap.
            return LastSnapshot(last.number + 1, time, is_open=False)
        return LastSnapshot(last.number, time, is_open=not ends)


def _highest(entity: Term, numbers: Iterable[int], snapshots: Mapping[Term, Snapshot]) -> int:
    """The highest of some numbers that one of the entity's snapshots has, or else 0."""
    return max((number for number in numbers if names.snapshot_name(entity, number) in snapshots), default=0)


def _snapshots(quads: Iterable[Quad]) -> dict[Term, Snapshot]:
    properties = defaultdict(list)
    for name, predicate, value, _ in quads:
        properties[name].append((predicate, value))
    snapshots = {}
    for name, pairs in properties.items():
        snapshots[name] = Snapshot(name)
        for predicate, value in pairs:
            snapshots[name].add(predicate, value)
    return snapshots
