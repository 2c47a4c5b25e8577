"""The one writer of OCDM: it turns changes to the data into snapshots, as lines of N-Quads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.entries import Block, Entry, by_subject
from rdflib_timetravel._ocdm.terms import XSD, Term, quote, spell
from rdflib_timetravel._ocdm.times import BASELINE, Moment, to_datetime, to_text
from rdflib_timetravel._ocdm.updates import MAX_UPDATE_LENGTH, write_update

#: The update of a snapshot that changes no triple. A snapshot with no update at all would look damaged.
EMPTY_UPDATE = "INSERT DATA { }"


@dataclass(frozen=True, slots=True)
class Changeset:
    """One net change to a dataset, and what is known about it."""

    moment: Moment
    removed: Iterable[Entry]
    added: Iterable[Entry]
    agent: Term | None = None
    agent_name: str | None = None
    source: Term | None = None
    description: str | None = None
    #: For each survivor of a merge, the entities that it absorbs.
    merges: Mapping[Term, Sequence[Term]] = field(default_factory=dict)
    #: For each entity that an erasure changes, the predicates whose values go, or `WHOLE_ENTITY`. The erased
    #: quads are not among the removed, and are no longer counted in the entity's `ChainEnd`.
    erasures: Mapping[Term, Sequence[Term]] = field(default_factory=dict)


@dataclass(slots=True)
class ChainEnd:
    """All that the writer needs to know of an entity in order to add a snapshot to its chain."""

    #: The number of the last snapshot, or 0 if there is none.
    number: int = 0
    #: How many quads the entity has now.
    size: int = 0
    #: Whether the last snapshot has yet to be given an invalidation time. A deletion has one from the start.
    is_open: bool = False


class _EntityChange:
    """The part of a changeset that is about one entity."""

    __slots__ = ("absorbed", "added", "erased", "growth", "removed")

    def __init__(self) -> None:
        self.removed: list[Block] = []
        self.added: list[Block] = []
        #: The number of quads added, less the number removed.
        self.growth = 0
        #: In a merge, the last snapshots of the entities that this one absorbs.
        self.absorbed: Sequence[Term] | None = None
        #: In an erasure, the predicates whose values go.
        self.erased: Sequence[Term] = ()


class ProvenanceWriter:
    """Turns changesets into snapshots. It remembers the end of each entity's chain and nothing else.

    Args:
        chain_ends: Where to resume the chains that exist already. Any other entity starts a new chain.
            The writer moves these on as it writes.
    """

    def __init__(self, chain_ends: Mapping[Term, ChainEnd] | None = None) -> None:
        self._chain_ends: dict[Term, ChainEnd] = defaultdict(ChainEnd, chain_ends or {})
        self.snapshots = 0

    @property
    def entities(self) -> int:
        return len(self._chain_ends)

    def write(self, changeset: Changeset) -> Iterator[str]:
        """The text of each snapshot that a changeset makes, in the order of their entities."""
        changes = self._by_entity(changeset)
        time = _time(changeset.moment)
        agent = changeset.agent and spell(changeset.agent)
        source = changeset.source and spell(changeset.source)
        for entity in sorted(changes):
            change = changes[entity]
            end = self._chain_ends[entity]
            this = f"<{entity}/prov/se/{end.number + 1}>"
            previous = f"<{entity}/prov/se/{end.number}>"
            size = end.size + change.growth
            description = changeset.description or f"The entity '{entity}' has {_event(end, change)}."

            triples = [
                f"{this} <{names.TYPE}> <{names.PROV_ENTITY}>",
                f"{this} <{names.SPECIALIZATION_OF}> <{entity}>",
                f"{this} <{names.GENERATED_AT}> {time}",
                f"{this} <{names.DESCRIPTION}> {quote(description)}",
            ]
            for absorbed in change.absorbed or ():
                triples.append(f"{this} <{names.DERIVED_FROM}> <{absorbed}>")
            for predicate in change.erased:
                triples.append(f"{this} <{names.ERASED}> {spell(predicate)}")
            if agent:
                triples.append(f"{this} <{names.ATTRIBUTED_TO}> {agent}")
                if changeset.agent_name:
                    triples.append(f"{agent} <{names.NAME}> {quote(changeset.agent_name)}")
            if source:
                triples.append(f"{this} <{names.PRIMARY_SOURCE}> {source}")
            if end.number:
                triples.append(f"{this} <{names.DERIVED_FROM}> {previous}")
                if update := _update(entity, change):
                    triples.append(f"{this} <{names.HAS_UPDATE}> {_quote_update(update)}")
            if end.is_open:
                triples.append(f"{previous} <{names.INVALIDATED_AT}> {time}")
            if not size:
                triples.append(f"{this} <{names.INVALIDATED_AT}> {time}")

            end.number += 1
            end.size = size
            end.is_open = size > 0
            self.snapshots += 1
            yield _lines(entity, triples)

    def write_baseline(self, entity: Term, agent: Term | None) -> str:
        """The first snapshot of an entity that has been there since before its history began.

        Its date is the earliest that there is, so any reader of OCDM finds the entity at every moment.
        """
        this = f"<{names.snapshot_name(entity, 1)}>"
        description = f"The entity '{entity}' existed before its changes were recorded."
        triples = [
            f"{this} <{names.TYPE}> <{names.PROV_ENTITY}>",
            f"{this} <{names.SPECIALIZATION_OF}> <{entity}>",
            f"{this} <{names.GENERATED_AT}> {_time(BASELINE)}",
            f"{this} <{names.DESCRIPTION}> {quote(description)}",
        ]
        if agent:
            triples.append(f"{this} <{names.ATTRIBUTED_TO}> {spell(agent)}")
        end = self._chain_ends[entity]
        end.number = 1
        end.is_open = True
        self.snapshots += 1
        return _lines(entity, triples)

    def _by_entity(self, changeset: Changeset) -> dict[Term, _EntityChange]:
        changes: dict[Term, _EntityChange] = defaultdict(_EntityChange)
        for subject, block in by_subject(changeset.removed):
            change = changes[_entity(subject, block.graph)]
            change.removed.append(block)
            change.growth -= len(block.entries)
        for subject, block in by_subject(changeset.added):
            change = changes[_entity(subject, block.graph)]
            change.added.append(block)
            change.growth += len(block.entries)
        for survivor, others in changeset.merges.items():
            changes[survivor].absorbed = [self._last_snapshot(other) for other in others]
        for entity, predicates in changeset.erasures.items():
            changes[entity].erased = predicates
        return changes

    def _last_snapshot(self, entity: Term) -> Term:
        return names.snapshot_name(entity, self._chain_ends[entity].number)


def _time(moment: Moment) -> str:
    return f'"{to_text(to_datetime(moment))}"^^<{XSD}dateTime>'


def _lines(entity: Term, triples: list[str]) -> str:
    """Triples as lines of N-Quads in an entity's provenance graph."""
    line_end = f" <{entity}{names.PROVENANCE_GRAPH_END}> .\n"
    return line_end.join(triples) + line_end


def _event(end: ChainEnd, change: _EntityChange) -> str:
    """What a change does to its entity, in the words that a default description uses."""
    if names.WHOLE_ENTITY in change.erased:
        return "been erased"
    if change.erased:
        return f"had values of {', '.join(map(spell, change.erased))} erased"
    if change.absorbed is not None:
        return "been merged"
    if not end.number:
        return "been created"
    if not end.size + change.growth:
        return "been deleted"
    if not end.size:
        return "been restored"
    return "been modified"


def _update(entity: Term, change: _EntityChange) -> str:
    """The text of a change. Raises UsageError if no reader would accept it."""
    if change.erased:
        return EMPTY_UPDATE
    update = write_update(change.removed, change.added)
    if len(update) > MAX_UPDATE_LENGTH:
        raise UsageError(
            f"the change to <{entity}> takes {len(update):,} characters, and a snapshot holds at most "
            f"{MAX_UPDATE_LENGTH:,}: make it in several smaller commits"
        )
    return update


def _quote_update(text: str) -> str:
    """Quote an update for N-Quads. It has no raw control characters, so this is quicker than `quote`."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _entity(subject: str, graph: str) -> Term:
    """The entity that a spelt subject names. Raises UsageError if OCDM cannot track it in that graph."""
    entity = subject[1:-1]
    if names.is_provenance((entity, "", "", graph[1:-1])):
        raise UsageError(
            f"{subject} in {graph or 'the default graph'} would be read as provenance, not as data: "
            "OCDM reserves graphs that end in /prov/ and subjects such as .../prov/se/1"
        )
    return entity
