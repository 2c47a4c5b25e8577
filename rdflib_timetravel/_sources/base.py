"""What every source can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from itertools import islice
from typing import NamedTuple

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment


class Statement(NamedTuple):
    """One property of one of an entity's snapshots."""

    entity: Term
    snapshot: Term
    predicate: Term
    value: Term


class Source(ABC):
    """An answer is whole or it is an error. Iterables may repeat items, and fetch `page` at a time."""

    #: Says which source this is in a message, without credentials.
    name: str
    #: Whether others may write to it while it is read.
    live = True
    #: Whether a read waits on a network, so that two are better run side by side.
    remote = False

    @abstractmethod
    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        """The present quads in scope, without provenance; None if there are more than about `limit`."""

    @abstractmethod
    def subjects(self, scope: Scope, page: int) -> Iterable[Term]:
        """At least the subjects of those quads."""

    @abstractmethod
    def lookup(self, scope: Scope) -> Iterable[Quad]:
        """The provenance in scope. Its graphs may be left out."""

    @abstractmethod
    def has_snapshots(self) -> bool: ...

    @abstractmethod
    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterable[Statement]:
        """The entities' snapshots: all about them, or at least what a read of `scope` depends on."""

    @abstractmethod
    def mentions(self, scope: Scope, limit: int | None = None) -> Collection[Statement] | None:
        """At least the updates that touch the scope; None if there are more than about `limit`."""

    @abstractmethod
    def entities(self, scope: Scope, page: int) -> Iterable[Term]:
        """At least the entities of those updates; for the whole dataset, all that have a snapshot."""

    @abstractmethod
    def lost_updates(self) -> Iterable[Statement]:
        """The times of snapshots that derive from just one other and have no update."""

    @abstractmethod
    def dated(self, start: Moment, end: Moment, page: int) -> Iterable[tuple[Term, Term]]:
        """At least the (entity, time) of snapshots that begin or end in an interval, or have no usable time."""

    @abstractmethod
    def stubs(self, page: int) -> Iterable[Term]:
        """At least the subjects that have a snapshot's properties but specialize nothing."""

    def outlines(self, entities: Collection[Term]) -> dict[Term, list[str]]:  # noqa: ARG002
        """The times of snapshots 1, 2 and so on, for the entities that can cheaply be shown to lack nothing."""
        return {}

    def sample(self, scope: Scope, size: int) -> Iterable[Term]:
        """A few of the subjects that match now, as cheaply as can be."""
        return islice(self.subjects(scope, size), size)

    def required(self) -> Iterable["Source"]:
        """The sources that must each hold a snapshot, if this one is to serve as provenance."""
        return [self]

    def refresh(self) -> None:  # noqa: B027
        """Forget whatever the source itself remembers."""
