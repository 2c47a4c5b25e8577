"""Working out an erasure, which takes some triples out of the data and out of every update that names them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from rdflib_timetravel._errors import DamageError, SourceError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.entries import to_blocks
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import (
    Quad,
    Term,
    by_subject,
    has_blank,
    is_iri,
    is_typed,
    literal,
    text_of,
)
from rdflib_timetravel._ocdm.updates import Operation, read_update, write_update
from rdflib_timetravel._ocdm.values import distance, value_of
from rdflib_timetravel._ocdm.writer import EMPTY_UPDATE
from rdflib_timetravel._recorder.records import CommitPlan, EarlierRead, Erasure, PendingCommit, Proposal
from rdflib_timetravel._recorder.skolemizing import refuse_stored_blank_node
from rdflib_timetravel._recorder.spellings import Speller
from rdflib_timetravel._recorder.spool import batches
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._recorder.undoing import RecordedHistory
from rdflib_timetravel._timelines.chains import ChainReader
from rdflib_timetravel._timelines.options import Settings


class _Stored(NamedTuple):
    """All the places where the store holds an entity's triples."""

    entity: Term
    present: set[Quad]
    #: The quads that give its snapshots their updates.
    updates: list[Quad]


class Eraser:
    """Plans one erasure: of a value, of a property, or of a whole entity and the links to it."""

    def __init__(
        self, target: Target, settings: Settings, entity: Term, predicate: Term | None, value: Term | None
    ) -> None:
        self._target = target
        self._settings = settings
        self._speller = Speller(target.spelling())
        self._entity = entity
        self._predicate = predicate
        self._value = value
        self._links = Scope(None, None, frozenset([entity]))

    def plan(self) -> CommitPlan:
        """Make this while no other recorder can write."""
        (stored,) = self._read([self._entity])
        if self._predicate is None:
            first = [self._of_whole(stored)]
            first += self._of_links()
        else:
            first = [self._of_property(stored)]
        proposals = {proposal.entity: proposal for proposal in first if proposal}
        proposals.update(self._of_blank_nodes(proposals.values()))
        return CommitPlan(list(proposals.values()))

    def partners_with_copies(self) -> Iterator[Term]:
        """The entities that were merged with this one, and whose own pasts may hold what is to be erased."""
        chains = ChainReader(self._target.data(), self._target.provenance(), self._settings.timezone)
        for stored in self._read(chains.merge_partners([self._entity]) - {self._entity}):
            other = Eraser(self._target, self._settings, stored.entity, self._predicate, self._value)
            if other._finds_any(stored):
                yield stored.entity

    def _finds_any(self, stored: _Stored) -> bool:
        try:
            proposal = self._of_whole(stored) if self._predicate is None else self._of_property(stored)
        except DamageError:
            return True  # An update that cannot be read may hold anything.
        return proposal is not None

    def confirm(self, commit: PendingCommit) -> None:
        """A server can ignore a deletion without a word, and an erasure must not seem done when it is not."""
        for writes in batches(commit.writes):
            old = {quad for write in writes if write.erasure for quad in write.erasure.old_updates}
            if kept := old.intersection(self._updates_of({snapshot for snapshot, _, _, _ in old})):
                snapshot, _, _, _ = min(kept)
                raise SourceError(
                    f"{self._target.name} did not delete the old update of <{snapshot}> when it was told to. "
                    "Delete that with the server's own tools"
                )

    def _of_whole(self, stored: _Stored) -> Proposal | None:
        quads = set(stored.present)
        old_updates = [quad for quad in stored.updates if quad[2] != literal(EMPTY_UPDATE)]
        for _, _, update, _ in old_updates:
            try:
                quads.update(_quads_in(read_update(text_of(update))))
            except ValueError:
                continue  # It goes whole, so there is no need to understand it.
        if not (quads or old_updates):
            return None
        new_updates = [(s, p, literal(EMPTY_UPDATE), g) for s, p, _, g in old_updates]
        return _proposal(stored, Erasure([names.WHOLE_ENTITY], quads, old_updates, new_updates))

    def _of_links(self) -> Iterator[Proposal | None]:
        """A link that has been deleted is only in the text of an update, so this searches them all."""
        mentioning = self._target.provenance().updated_entities(self._links, self._settings.page)
        referrers = set(filter(is_iri, mentioning))
        for quad in self._target.data().data(self._links) or ():
            subject, _, _, _ = quad
            if has_blank(quad):
                refuse_stored_blank_node(quad)
            referrers.add(subject)
        for stored in self._read(referrers - {self._entity}):
            yield _without(stored, self._links.admits, clue=self._entity)

    def _of_property(self, stored: _Stored) -> Proposal | None:
        def is_erased(quad: Quad) -> bool:
            subject, predicate, value, _ = quad
            if (subject, predicate) != (self._entity, self._predicate):
                return False
            return self._value is None or self._is_spelling(value, self._value, keys_held)

        keys_held = self._keys_held() if self._value and is_typed(self._value) else set()
        return _without(stored, is_erased, clue="")

    def _is_spelling(self, written: Term, erased: Term, keys_held: Collection[Term]) -> bool:
        key = self._speller.key(written)
        if key == self._speller.key(erased):
            return True
        # An update can name a value that never held, since it was rounded or retyped on its way into the data.
        if not (is_typed(written) and is_typed(erased)) or key in keys_held:
            return False
        return (
            self._speller.key(erased) in keys_held
            and distance(value_of(written), value_of(erased)) is not None
        )

    def _keys_held(self) -> set[Term]:
        """The key of each value that the property has ever had."""
        if not self._target.provenance().has_snapshots():
            return {
                self._speller.key(value) for _, _, value, _ in self._present([self._entity])[self._entity]
            }
        (log,) = RecordedHistory(self._target, self._settings).damaged_or_not([self._entity])
        return {
            self._speller.key(value)
            for _, predicate, value, _ in log.intervals()
            if predicate == self._predicate
        }

    def _of_blank_nodes(self, proposals: Collection[Proposal]) -> dict[Term, Proposal]:
        """Erase the blank nodes that hang from the erased triples, except those that the data still needs."""
        found: dict[Term, Proposal] = {}
        seen = {self._entity}
        latest = list(proposals)
        while nodes := _blank_values(latest) - seen:
            seen |= nodes
            latest = list(filter(None, map(self._of_whole, self._read(nodes))))
            found.update((proposal.entity, proposal) for proposal in latest)
        if not found:
            return found
        references = set(self._target.data().data(Scope(None, None, frozenset(found))) or ())
        references.difference_update(*[proposal.removed for proposal in proposals])
        while needed := {
            node for subject, _, node, _ in references if node in found and subject not in found
        }:
            for node in needed:
                del found[node]
        return found

    def _read(self, entities: Iterable[Term]) -> Iterator[_Stored]:
        for batch in batches(sorted(entities)):
            present = self._present(batch)
            links = self._target.provenance().lookup(Scope(None, names.SPECIALIZATION_OF, frozenset(batch)))
            owners = {snapshot: entity for snapshot, _, entity, _ in links}
            updates = defaultdict(list)
            for quad in sorted(self._updates_of(owners.keys())):
                snapshot, _, _, _ = quad
                updates[owners[snapshot]].append(quad)
            for entity in batch:
                yield _Stored(entity, present[entity], updates[entity])

    def _present(self, entities: Iterable[Term]) -> defaultdict[Term, set[Quad]]:
        return by_subject(self._target.data().data(Scope(frozenset(entities))) or ())

    def _updates_of(self, snapshots: Collection[Term]) -> set[Quad]:
        if not snapshots:
            return set()
        return set(self._target.stored_provenance(Scope(frozenset(snapshots), names.HAS_UPDATE)))


def _without(stored: _Stored, is_erased: Callable[[Quad], bool], *, clue: str) -> Proposal | None:
    """Erase some of an entity's quads. An unreadable update that has the text `clue` may hold one of them."""
    quads = set(filter(is_erased, stored.present))
    old_updates = []
    new_updates = []
    for quad in stored.updates:
        snapshot, predicate, update, graph = quad
        try:
            operations = read_update(text_of(update))
        except ValueError:
            if clue not in update:
                continue
            raise DamageError(
                f"the update of <{snapshot}> cannot be read, so it may hold what is to be erased. "
                f"Mend it, or erase the whole of <{stored.entity}>"
            ) from None
        if found := set(filter(is_erased, _quads_in(operations))):
            quads |= found
            old_updates.append(quad)
            new_updates.append((snapshot, predicate, literal(_text_without(operations, found)), graph))
    if not quads:
        return None
    predicates = sorted({predicate for _, predicate, _, _ in quads})
    return _proposal(stored, Erasure(predicates, quads, old_updates, new_updates))


def _text_without(operations: Iterable[Operation], erased: set[Quad]) -> str:
    texts = []
    for inserts, quads in operations:
        if blocks := to_blocks(quad for quad in quads if quad not in erased):
            texts.append(write_update([], blocks) if inserts else write_update(blocks, []))
    return " ; ".join(texts) or EMPTY_UPDATE


def _quads_in(operations: Iterable[Operation]) -> Iterator[Quad]:
    for operation in operations:
        yield from operation.quads


def _proposal(stored: _Stored, erasure: Erasure) -> Proposal:
    removed = stored.present & erasure.quads
    for quad in filter(has_blank, removed):
        refuse_stored_blank_node(quad)
    return Proposal(stored.entity, removed, readings=[EarlierRead(Scope(), stored.present)], erasure=erasure)


def _blank_values(proposals: Iterable[Proposal]) -> set[Term]:
    """The IRIs that stand for blank nodes among the values that go."""
    quads = (quad for proposal in proposals if proposal.erasure for quad in proposal.erasure.quads)
    return {value for _, _, value, _ in quads if value.startswith(SKOLEM_BASE)}
