"""The records that carry a change from the caller to the store."""

from collections.abc import Callable, Collection, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, optional_iri
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._recorder.spool import Spool


class EarlierRead(NamedTuple):
    """The quads of one entity that a read of the present found."""

    scope: Scope
    quads: Set[Quad]


class Erasure(NamedTuple):
    """What an erasure does to one entity's past."""

    #: The predicates whose values go, or just `WHOLE_ENTITY`.
    predicates: list[Term]
    #: The quads that go, from the present and from the past.
    quads: set[Quad]
    #: The stored updates that name any of them, and the same updates without them.
    old_updates: list[Quad]
    new_updates: list[Quad]


@dataclass
class Proposal:
    """What a caller wants for one entity. It may remove what is absent, or add what is there."""

    entity: Term
    removed: set[Quad] = field(default_factory=set)
    added: set[Quad] = field(default_factory=set)
    #: Like `added`, except that each is left out if any graph has its triple already.
    ensured: set[Quad] = field(default_factory=set)
    #: What the caller knew of the entity. If that no longer holds, there is a conflict.
    readings: list[EarlierRead] = field(default_factory=list)
    #: In a merge, the duplicate that this entity survives.
    absorbs: Term | None = None
    #: If this is set, the removed quads leave no trace.
    erasure: Erasure | None = None


class CommitPlan(NamedTuple):
    """All that one call wants to change, and what that rests on."""

    proposals: list[Proposal] | Spool[Proposal]
    #: The entities that were read, beside those of the proposals. None stands for every entity.
    read: Collection[Term] | None = ()
    #: The date of a copy that is recorded in the past.
    when: Moment | None = None


class Note(NamedTuple):
    """What a commit says about itself."""

    message: str | None
    agent: Term | None
    source: Term | None

    def amended(self, message: object, source: object, agent: object) -> "Note":
        """This note, with whichever of these arguments the user has given."""
        if not (message is None or isinstance(message, str)):
            raise UsageError(f"a message must be text, not {type(message).__name__}")
        return Note(
            str(message) if message else self.message,
            optional_iri("agent", agent) or self.agent,
            optional_iri("source", source) or self.source,
        )


class LockRequest(NamedTuple):
    """What a commit asks of a target's lock."""

    #: The entities to keep other recorders from changing. None stands for every entity.
    entities: Collection[Term] | None = None
    #: The snapshots to read once the lock is held. On an endpoint that saves a request.
    snapshots: frozenset[Term] = frozenset()
    #: Raises ConflictError if the commit can no longer be made. A target may call it while it waits.
    check: Callable[[], object] | None = None


class EntityWrite(NamedTuple):
    """All that a commit writes for one entity. The removed quads are in the store, and the added are not."""

    entity: Term
    removed: list[Quad]
    added: list[Quad]
    #: The name of the new snapshot.
    snapshot: Term
    provenance: list[Quad]
    erasure: Erasure | None = None


class PendingCommit(NamedTuple):
    """A commit that is ready to be written."""

    moment: Moment
    note: Note
    writes: Spool[EntityWrite]
    #: Whether its date follows from the history or from the caller, so that a rival may choose the same.
    has_forced_date: bool = False
