"""The records that carry a change from the caller to the store."""

from collections.abc import Callable, Collection, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._recorder.spool import Spool


class Reading(NamedTuple):
    """The quads of one entity that a read of the present found."""

    scope: Scope
    quads: Set[Quad]


@dataclass
class Proposal:
    """What a caller wants for one entity. It may remove what is absent, or add what is there."""

    entity: Term
    removed: set[Quad] = field(default_factory=set)
    added: set[Quad] = field(default_factory=set)
    #: Like `added`, except that each is left out if any graph has its triple already.
    ensured: set[Quad] = field(default_factory=set)
    #: What the caller knew of the entity. If that no longer holds, there is a conflict.
    readings: list[Reading] = field(default_factory=list)


class Note(NamedTuple):
    """What a commit says about itself."""

    message: str | None
    agent: Term | None
    source: Term | None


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


class PendingCommit(NamedTuple):
    """A commit that is ready to be written."""

    moment: Moment
    note: Note
    writes: Spool[EntityWrite]
