"""Joining an entity's chain to its present, which gives its change log.

This is the one place where the identity of literals and graphs is settled.
"""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rdflib_timetravel._ocdm import contradictions
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.chain import Chain
from rdflib_timetravel._ocdm.changes import Change, ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.literals import StoredUpdates, as_stored, returned
from rdflib_timetravel._ocdm.operations import update_of
from rdflib_timetravel._ocdm.rivals import one_rival_at_a_time
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import Snapshot
from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank, is_typed
from rdflib_timetravel._ocdm.times import BEGINNING
from rdflib_timetravel._ocdm.undo import Effect, Undone, undo
from rdflib_timetravel._ocdm.updates import Operation


class Reconstructed(NamedTuple):
    log: ChangeLog
    #: The snapshots that look damaged, or that the data does not quite bear out. A write that came between
    #: the read of the data and that of the provenance looks the same.
    unconfirmed: set[Term]


@dataclass(frozen=True)
class Reconstruction:
    """What is the same for all the entities of one read."""

    scope: Scope
    storage: Storage
    keep_untracked: bool
    #: Whether others may be writing to the sources.
    live: bool
    #: The entity of each absorbed snapshot whose name does not tell.
    owners: Mapping[Term, Term] = field(default_factory=dict)
    #: Whether literals stay as the source stores them, so that they can be written back to it.
    stored_spelling: bool = False

    def change_log(
        self, chain: Chain, present: Iterable[Quad], racing: Container[Term] = ()
    ) -> Reconstructed:
        """Undo a chain from the present. The data may or may not show the `racing` snapshots yet."""
        present = set(present)
        damage = list(chain.damage)
        unconfirmed = {fault.snapshot for fault in damage if fault.until > BEGINNING}

        updates, displaced = self._updates(chain, present, damage)
        if self.storage.hides_default_copies:
            hidden, undecided = contradictions.hidden_default_copies(chain, updates, present)
            present |= hidden
            damage += undecided
        undone = undo(present | displaced, updates)
        if raced := [step for step in undone.inexact if chain.snapshots[step].name in racing]:
            # The data was read before these insertions. Take them as made, and leave alone the similar
            # quads that were there already.
            present |= _inserted(updates[step] for step in raced)
            undone = undo(present | displaced, updates)

        for doubt in self._doubts(chain, present, updates, undone):
            unconfirmed.add(doubt.snapshot)
            if doubt.snapshot not in racing:
                damage.append(doubt)
        unconfirmed.update(chain.snapshots[step].name for step in undone.inexact)

        initial, effects = undone.initial, undone.effects
        # A blank node can have no provenance, so hiding it would only break the entity that it hangs from.
        if chain.created or not (self.keep_untracked or is_blank(chain.entity)):
            if effects:
                added, removed = effects[0]
                effects[0] = Effect((initial - removed) | added, set())
            else:
                present = set()
            initial = set()
        if any(updates):
            effects = one_rival_at_a_time(present, initial, effects, self.storage.spelling)
        if not self.stored_spelling:
            present, effects = _as_returned(present, effects)
        changes = self._changes(chain, effects)
        log = ChangeLog(chain.entity, present, changes, damage, chain.created, chain.deleted)
        return Reconstructed(log, unconfirmed)

    def _updates(self, chain: Chain, present: set[Quad], damage: list[Damage]) -> StoredUpdates:
        """Each snapshot's operations, as the source would store them. Any damage in them joins `damage`."""
        updates: list[list[Operation]] = []
        repeated: dict[int, set[Quad]] = {}
        for snapshot, time in zip(chain.snapshots, chain.times, strict=True):
            if snapshot.updates:
                update = update_of(chain.entity, snapshot, time, self.scope, self.storage)
                if update.repeated:
                    repeated[len(updates)] = update.repeated
                updates.append(update.operations)
                damage += update.damage
            else:
                updates.append([])
        if chain.created:
            updates[0] = []  # Nothing held before the creation, whatever its update says.
        if not any(updates):
            return StoredUpdates(updates)
        if repeated:
            damage += contradictions.deleted_twins(chain, updates, repeated)
        return as_stored(updates, present, self.storage.spelling)

    def _doubts(
        self, chain: Chain, present: Collection[Quad], updates: Sequence[Sequence[Operation]], undone: Undone
    ) -> list[Damage]:
        doubts = list(contradictions.contradicted_updates(chain, updates, undone, live=self.live))
        if chain.deleted and present:
            doubts.append(contradictions.deleted_but_present(chain, present, undone))
        elif chain.snapshots and not chain.deleted and not present:
            sees_all = self.scope.has_whole_entities and self.storage.only_graphs is None
            if sees_all and not any(effect.added or effect.removed for effect in undone.effects):
                doubts.append(contradictions.missing_data(chain))
        return doubts

    def _changes(self, chain: Chain, effects: list[Effect]) -> list[Change]:
        changes = []
        for snapshot, time, (added, removed) in zip(chain.snapshots, chain.times, effects, strict=True):
            absorbed = self._absorbed(chain, snapshot) if snapshot.parents else ()
            name, number, metadata = snapshot.name, snapshot.number, snapshot.properties
            changes.append(Change(chain.entity, name, number, time, added, removed, metadata, absorbed))
        return changes

    def _absorbed(self, chain: Chain, snapshot: Snapshot) -> tuple[Term, ...]:
        absorbed = set()
        for parent in chain.foreign_parents(snapshot):
            owner = names.entity_in_name(parent) or self.owners.get(parent)
            if owner and owner != chain.entity:
                absorbed.add(owner)
        return tuple(sorted(absorbed))


def _inserted(updates: Iterable[Sequence[Operation]]) -> set[Quad]:
    inserted = set()
    for operations in updates:
        for operation in operations:
            if operation.inserts:
                inserted.update(operation.quads)
    return inserted


def _as_returned(present: set[Quad], effects: list[Effect]) -> tuple[set[Quad], list[Effect]]:
    """The same history in rdflib's spelling.

    A file can hold both `"01"` and `"1"`, which are one integer to rdflib. That holds while either does.
    """
    renamed = {}
    for quad in present.union(*[effect.removed for effect in effects]):
        subject, predicate, value, graph = quad
        if is_typed(value) and (spelt := returned(value)) != value:
            renamed[quad] = (subject, predicate, spelt, graph)
    if not renamed:
        return present, effects

    def rename(quads: Iterable[Quad]) -> list[Quad]:
        return [renamed.get(quad, quad) for quad in quads]

    spellings = Counter(rename(present))
    renamed_present = set(spellings)
    renamed_effects = []
    for effect in reversed(effects):
        added, removed = rename(effect.added), rename(effect.removed)
        after = {quad for quad in added + removed if spellings[quad]}
        spellings.subtract(added)
        spellings.update(removed)
        before = {quad for quad in added + removed if spellings[quad]}
        renamed_effects.append(Effect(after - before, before - after))
    renamed_effects.reverse()
    return renamed_present, renamed_effects
