"""Reading chains of snapshots from a source, and telling snapshots from data that looks like them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import timedelta, tzinfo
from typing import TypeAlias

from rdflib_timetravel._errors import SourceError, warn
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.chain import Chain, build_chain, outline_chain
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import RecordedTimes, Snapshot
from rdflib_timetravel._ocdm.terms import Term, is_iri
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._sources.source import SnapshotProperty, Source
from rdflib_timetravel._timelines.batching import LARGEST_BATCH
from rdflib_timetravel._timelines.distinct import distinct

#: No update touches this scope, so reading chains for it leaves their text out where the source can.
WITHOUT_UPDATES = Scope(predicate=names.HAS_UPDATE)
#: The times of snapshots 1, 2 and so on, for entities whose chains a source vouches for.
Outlines: TypeAlias = Mapping[Term, list[str]]
# A server's own graphs count towards the limit of a read, though they are then left out.
_MOST_SYSTEM_QUADS = 10_000
#: Each entity's snapshots, by name.
_Snapshots: TypeAlias = dict[Term, dict[Term, Snapshot]]


class EmptyStoreError(SourceError):
    """A server holds neither data nor snapshots. That is most often a wrong URL, but either way it has no commits."""


class ChainReader:
    """Reads the provenance source. It consults the data only to recognize data that itself uses PROV."""

    def __init__(self, data: Source, provenance: Source, zone: tzinfo, *, may_be_new: bool = False) -> None:
        """With `may_be_new`, a recorder is about to start this history, so having no snapshot is no mistake."""
        self._may_be_new = may_be_new
        self._data = data
        self._provenance = provenance
        self._zone = zone
        self._verified = False
        self._has_numbered_snapshots: bool | None = None

    def refresh(self) -> None:
        self._verified = False
        self._has_numbered_snapshots = None

    def verify(self, *, seen_snapshot: bool = False) -> None:
        """Refuse provenance that has no snapshot: a wrong URL must not pass the present off as the past."""
        if self._verified:
            return
        for source in self._provenance.provenance_parts():
            if seen_snapshot and source is self._provenance:
                continue
            if not (self._may_be_new or source.has_snapshots()):
                self._accept_only_if_new(source)
                return
        if self._zone.utcoffset(None) != timedelta(0) and not self._provenance.keeps_zoneless_times():
            warn(
                f"{self._provenance.name} gives its own zone to a time that is written without one, so `timezone` "
                "does not apply to its snapshots. If they were written in local time, the past is off by that much"
            )
        self._verified = True

    def _accept_only_if_new(self, source: Source) -> None:
        """With no data either, a store is a history that is yet to begin. An empty server is refused."""
        message = (
            f"{source.name} holds no OCDM provenance: it has no snapshot with a prov:specializationOf "
            "and a prov:generatedAtTime. If it is elsewhere, name it as the provenance; "
            "to start a history, use Recorder or record; to make it from dumps, use convert; "
            "to read a file's history in git, use Git or --git"
        )
        quads = self._data.data(Scope(), _MOST_SYSTEM_QUADS)
        has_data = quads is None or bool(quads)
        if source.has_snapshots():
            return  # The first commit has just arrived.
        if has_data or source is not self._provenance:
            raise SourceError(message)
        if source.remote:
            raise EmptyStoreError(message)

    def chains(self, entities: Collection[Term], scope: Scope | None) -> dict[Term, Chain]:
        """Each entity's whole chain, with all that a read of `scope` needs. For None, that is everything."""
        properties = self._provenance.snapshots([entity for entity in entities if is_iri(entity)], scope)
        return self.chains_from(entities, properties)

    def chains_from(
        self, entities: Collection[Term], properties: Iterable[SnapshotProperty]
    ) -> dict[Term, Chain]:
        """Each entity's chain, from properties of its snapshots that have been read already."""
        found: _Snapshots = {entity: {} for entity in entities}
        for entity, name, predicate, value in properties:
            snapshots = found.get(entity)
            if snapshots is not None:
                if name not in snapshots:
                    snapshots[name] = Snapshot(name)
                snapshots[name].add(predicate, value)
        self._drop_data(found)
        times = RecordedTimes(self._zone)
        return {entity: build_chain(entity, snapshots.values(), times) for entity, snapshots in found.items()}

    def chains_from_outlines(
        self,
        entities: Collection[Term],
        outlines: Outlines,
        updates: Iterable[SnapshotProperty],
        scope: Scope,
    ) -> dict[Term, Chain]:
        """Chains of just the snapshots that have these updates. A chain that shows a flaw is read whole."""
        texts: dict[Term, dict[Term, set[Term]]] = defaultdict(lambda: defaultdict(set))
        for update in updates:
            texts[update.entity][update.snapshot].add(update.value)
        times = RecordedTimes(self._zone)
        chains = {}
        for entity in entities:
            if entity in outlines:
                moments = [times[time] for time in outlines[entity]]
                if chain := outline_chain(entity, moments, texts.get(entity, {})):
                    chains[entity] = chain
        chains.update(self.chains([entity for entity in entities if entity not in chains], scope))
        return {entity: chains[entity] for entity in entities}

    def lost_updates(self) -> list[Damage]:
        """The changes whose updates are lost. Any of them may have deleted what a pattern would match."""
        entities = sorted(set(self._provenance.lost_updates()))
        lost = []
        # Only the whole chain tells when a change counts as made, since its own time may be damaged too.
        for chain in self.chains(entities, WITHOUT_UPDATES).values():
            lost += [damage for damage in chain.damage if damage.hides_matches]
        return lost

    def changed_entities(self, start: Moment, end: Moment, page: int) -> Iterator[Term]:
        """The entities with a snapshot that began or ended in (start, end], or has no usable time; with repeats.

        A snapshot whose time runs backwards counts at its predecessor's time, and that one is found.
        """
        times = RecordedTimes(self._zone)
        unnumbered: dict[Term, set[Term]] = defaultdict(set)
        for entity, snapshot, time in self._provenance.snapshot_times(start, end, page):
            moment = times[time]
            if moment is None or start < moment <= end:
                if names.number_in_name(snapshot) is None:
                    unnumbered[entity].add(snapshot)
                else:
                    yield entity
            if len(times) > page:
                times.clear()
            if len(unnumbered) >= LARGEST_BATCH:
                yield from self._with_snapshots(unnumbered)
                unnumbered.clear()
        yield from self._with_snapshots(unnumbered)

    def _with_snapshots(self, candidates: Mapping[Term, set[Term]]) -> Iterator[Term]:
        """The entities of which some candidate is a snapshot, and not data that uses PROV."""
        for entity, chain in self.chains(candidates, WITHOUT_UPDATES).items():
            if any(snapshot.name in candidates[entity] for snapshot in chain.snapshots):
                yield entity

    def stubs(self, page: int) -> Iterator[Damage]:
        """The numbered snapshots that belong to no entity."""
        cause = "it has no prov:specializationOf, so it is not part of any chain"
        for stub in distinct(self._provenance.stubs(page), page):
            if entity := names.entity_in_name(stub):
                yield Damage("stub", entity, stub, cause)

    def owners(self, snapshots: Collection[Term]) -> dict[Term, Term]:
        """The entity of each of these snapshots."""
        owners = {}
        for snapshot in snapshots:
            if entity := names.entity_in_name(snapshot):
                owners[snapshot] = entity
        if unnumbered := frozenset(snapshots) - owners.keys():
            for snapshot, _, entity, _ in self._provenance.lookup(Scope(unnumbered, names.SPECIALIZATION_OF)):
                owners[snapshot] = entity
        return owners

    def merge_partners(self, entities: Collection[Term]) -> set[Term]:
        """The entities that one of these absorbed, and those that absorbed one of these."""
        own: dict[Term, Term] = {}
        foreign: set[Term] = set()
        for chain in self.chains(entities, Scope()).values():
            for snapshot in chain.snapshots:
                own[snapshot.name] = chain.entity
                foreign.update(chain.foreign_parents(snapshot))
        for child, _, parent, _ in self._provenance.lookup(Scope(None, names.DERIVED_FROM, frozenset(own))):
            if own.get(child) != own[parent]:
                foreign.add(child)
        return set(self.owners(foreign).values())

    def snapshots_among(self, subjects: Collection[Term]) -> set[Term]:
        """Which of these untracked subjects of the data are really snapshots, under names of their own."""
        iris = frozenset(subject for subject in subjects if is_iri(subject))
        if not iris:
            return set()
        links = self._provenance.lookup(Scope(iris, names.SPECIALIZATION_OF))
        chains = self.chains({entity for _, _, entity, _ in links}, Scope())
        return {snapshot.name for chain in chains.values() for snapshot in chain.snapshots} & iris

    def _drop_data(self, found: _Snapshots) -> None:
        """Data may use prov:specializationOf too. Of what is not named as a snapshot, keep what acts as one."""
        doubtful: dict[Term, list[Snapshot]] = {}
        for entity, snapshots in found.items():
            for snapshot in snapshots.values():
                if snapshot.number is None and not snapshot.updates:
                    doubtful.setdefault(entity, []).append(snapshot)
        if not doubtful:
            return
        candidates = frozenset(snapshot.name for snapshots in doubtful.values() for snapshot in snapshots)
        links = self._provenance.lookup(Scope(None, names.SPECIALIZATION_OF, candidates))
        # What has snapshots of its own is an entity.
        specialized = {entity for _, _, entity, _ in links}

        alone: dict[Term, list[Term]] = defaultdict(list)
        for entity, suspects in doubtful.items():
            group = found[entity]
            is_numbered = any(snapshot.number is not None for snapshot in group.values())
            has_updates = any(snapshot.updates for snapshot in group.values())
            for snapshot in suspects:
                is_dated = names.GENERATED_AT in snapshot.properties
                if is_numbered or not is_dated or snapshot.name in specialized:
                    del group[snapshot.name]
                elif not has_updates:
                    alone[snapshot.name].append(entity)
        for name in self._in_data(alone):
            for entity in alone[name]:
                del found[entity][name]

    def _in_data(self, candidates: Collection[Term]) -> set[Term]:
        """Of some dated specializations with no update in their chains, those that are data.

        Nothing in such a resource tells it from a creation. It is data if it stands among the data, while
        the source's real snapshots have numbers.
        """
        if not candidates:
            return set()
        quads = self._data.data(Scope(frozenset(candidates), names.SPECIALIZATION_OF))
        if not quads:
            return set()
        if self._has_numbered_snapshots is None:
            self._has_numbered_snapshots = self._provenance.has_snapshots(numbered=True)
        if not self._has_numbered_snapshots:
            return set()
        return {name for name, _, _, _ in quads}
