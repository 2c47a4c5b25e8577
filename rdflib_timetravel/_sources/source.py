"""What every source can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from typing import NamedTuple, TypeVar

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.times import Moment

#: A time is filed under this many of its first characters, which are its day if it is well formed.
DAY_LENGTH = len("2000-01-01")
_T = TypeVar("_T")


class Summary(NamedTuple):
    """The cheapest figures that change when a snapshot is added."""

    snapshots: int
    #: The latest generation time, in whatever order and spelling the source has for times.
    latest: str
    #: The source's own note of how it got these figures, with which it can get them again more quickly.
    method: str = ""


def day_of(time: Term) -> str:
    return text_of(time)[:DAY_LENGTH]


def joined(answers: Iterable[Collection[_T] | None], limit: int | None = None) -> list[_T] | None:
    """All of the answers. It is None if one of them is, or if the first few alone have more than `limit` items."""
    found: list[_T] = []
    for answer in answers:
        if answer is None or (limit is not None and len(found) > limit):
            return None
        found += answer
    return found


class SnapshotProperty(NamedTuple):
    """One property of one of an entity's snapshots."""

    entity: Term
    snapshot: Term
    predicate: Term
    value: Term


class SnapshotTime(NamedTuple):
    """When one of an entity's snapshots begins or ends. The time is empty if it has no beginning."""

    entity: Term
    snapshot: Term
    time: Term


class EntityRead(NamedTuple):
    """An entity's present quads, and all about its snapshots if those came from the same state of the source."""

    quads: Collection[Quad]
    snapshots: Iterable[SnapshotProperty] | None


class Source(ABC):
    """Holds data, provenance or both.

    An answer is whole or it is an error. An iterable may repeat items, and holds about `page` at a time.
    """

    #: Says which source this is in a message, without credentials.
    name: str
    #: Whether others may write to it while it is read.
    live = True
    #: Whether a read waits on a network, so that two are better run side by side.
    remote = False

    # The present.

    @abstractmethod
    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        """The present quads in scope, without provenance; None if there are more than about `limit`."""

    def entity(self, entity: Term) -> EntityRead:
        """One entity's present, with its snapshots if one request can give both."""
        return EntityRead(self.data(Scope(frozenset([entity]))) or (), None)

    @abstractmethod
    def subjects(self, scope: Scope, page: int) -> Iterable[Term]:
        """At least the subjects of the present quads in scope."""

    def sample(self, scope: Scope, size: int) -> Iterable[Term]:
        """A few of the subjects that match now, found as cheaply as possible."""
        return islice(self.subjects(scope, size), size)

    def storage(self) -> Storage:
        """How the source holds literals and graphs. After a call to `data`, this asks nothing of a server."""
        return Storage()

    def prefixes(self) -> Mapping[str, str]:
        """The prefixes that the source itself declares, each with its namespace."""
        return {}

    # The provenance.

    def keeps_zoneless_times(self) -> bool:
        """Whether a time that was written without a zone is handed back without one."""
        return True

    @abstractmethod
    def has_snapshots(self, *, numbered: bool = False) -> bool:
        """Whether it holds any snapshot; with `numbered`, any that is named `<entity>/prov/se/N`."""

    @abstractmethod
    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterable[SnapshotProperty]:
        """All about the entities' snapshots; with a scope, at least what a read of it depends on."""

    def outlines(self, entities: Collection[Term]) -> dict[Term, list[str]]:  # noqa: ARG002
        """The times of snapshots 1, 2 and so on, for the entities that can cheaply be shown to lack nothing."""
        return {}

    @abstractmethod
    def updates(self, scope: Scope, limit: int | None = None) -> Collection[SnapshotProperty] | None:
        """At least the updates that touch the scope; None if there are more than about `limit`."""

    @abstractmethod
    def updated_entities(self, scope: Scope, page: int) -> Iterable[Term]:
        """At least the entities of those updates; for the whole dataset, all that have a snapshot."""

    @abstractmethod
    def lost_updates(self) -> Iterable[Term]:
        """The entities with a numbered snapshot that derives from just one other and has no update."""

    @abstractmethod
    def snapshot_times(self, start: Moment, end: Moment, page: int) -> Iterable[SnapshotTime]:
        """At least the times in an interval at which snapshots begin or end, and those that are unusable."""

    @abstractmethod
    def stubs(self, page: int) -> Iterable[Term]:
        """At least the subjects that have a snapshot's properties but specialize nothing."""

    @abstractmethod
    def lookup(self, scope: Scope) -> Iterable[Quad]:
        """The quads in scope, provenance included. Their graphs may be left out."""

    def provenance_parts(self) -> Iterable["Source"]:
        """The sources that must each hold a snapshot, if this one is to serve as provenance."""
        return [self]

    # For an index. The last four are asked only of a source that is live.

    @abstractmethod
    def identity(self) -> str:
        """A text that tells this source from others, in any process. It holds no credentials."""

    def version(self) -> str:
        """A text that changes if an index of the source must be built anew. It sends no request."""
        return ""

    @abstractmethod
    def snapshot_summary(self) -> Summary:
        """How many generation times it holds, and the latest."""

    def still_has(self, summary: Summary) -> bool:
        """Whether a summary that it gave earlier, perhaps in another process, is what it would give now."""
        return self.snapshot_summary() == summary

    @abstractmethod
    def daily_checksums(self) -> dict[str, str]:
        """For each `day_of` a generation time, a text that changes if that day's snapshots or times do."""

    @abstractmethod
    def generation_times(self, days: Collection[str] | None, page: int) -> Iterable[SnapshotProperty]:
        """The generation times on some days, or on all. The entity is empty where none is stated."""

    # Housekeeping.

    def has_missed_commits(self) -> bool:
        """Whether a recorder has written to it since it was read, so that it needs a `refresh`."""
        return False

    def refresh(self) -> None:  # noqa: B027
        """Forget whatever the source itself remembers."""

    def close(self) -> None:  # noqa: B027
        """Close any connections that it keeps open. The next read opens new ones."""
