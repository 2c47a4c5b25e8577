"""The interface between a history and the questions that are asked of it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.times import Moment, to_moment
from rdflib_timetravel._timelines.batching import Lookahead
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.commit_lists import CommitList
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.isolation import Isolation
from rdflib_timetravel._timelines.memo import Memo
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.points import GitCommit, Point
from rdflib_timetravel._timelines.scanning import Scan, Scanner
from rdflib_timetravel._timelines.timeline import Timeline


class Viewpoint(NamedTuple):
    """What a provider needs to know of the view that it answers for."""

    #: When the view was made. This and `latest` decide whether what was read earlier can serve it.
    made: Stamp
    #: The latest moment that the view looks at.
    latest: Moment
    #: Hints about what the view will ask next. No answer depends on them.
    lookahead: Lookahead
    #: Whether it looks at no other moment than `latest`. A timeline in parts may then be right only for that.
    is_instant: bool = False
    #: Set for one run of a query, which must see each commit whole or not at all.
    isolation: Isolation | None = None

    @classmethod
    def of(cls, latest: Moment) -> "Viewpoint":
        """That of a view which is made now."""
        return cls(Stamp.now(), latest, Lookahead())


class Authorship(NamedTuple):
    """What the snapshots of one commit have in common."""

    time: Moment
    agents: tuple[Term, ...]
    sources: tuple[Term, ...]

    @classmethod
    def of(cls, time: Moment, metadata: Mapping[Term, tuple[Term, ...]]) -> "Authorship":
        """That of a snapshot with these properties."""
        agents = tuple(sorted(metadata.get(names.ATTRIBUTED_TO, ())))
        sources = tuple(sorted(metadata.get(names.PRIMARY_SOURCE, ())))
        return cls(time, agents, sources)


def descriptions_in(metadata: Mapping[Term, tuple[Term, ...]]) -> list[str]:
    """The texts of a snapshot's descriptions, in order."""
    return sorted(text_of(description) for description in metadata.get(names.DESCRIPTION, ()))


class CommitRecord(NamedTuple):
    """The snapshots that were made together."""

    authorship: Authorship
    #: Each distinct description, in order.
    descriptions: tuple[str, ...]
    entities: Sequence[Term]


class Activity(NamedTuple):
    """When snapshots were made in an interval."""

    times: list[Moment]
    #: The damage that may hide or misdate a snapshot.
    damage: list[Damage]


class TimelineProvider(ABC):
    """Answers for one history, and is shared by all its views. It is safe across threads.

    Nothing above a provider knows whether it reads the sources live or an index of them. A provider hands
    damage back with its answers, and the caller reports what matters at the moments that it asks about.
    """

    settings: Settings
    #: Says which data this is in a message, without credentials.
    name: str
    #: Whether each read may be a request to a server.
    is_remote = False
    #: Whether it is the history of a repository, whose commits have git's hashes and tags.
    is_git = False

    def point(self, when: object) -> Point:
        """The point that a user's time names. `locating.point_of` also reads the ids of commits."""
        return Point(to_moment(when, self.settings.timezone))

    def recorded(self, moment: Moment) -> Moment:
        """The time to show for a moment. They differ where commits that share a time are kept apart."""
        return moment

    def git_commit(self, authorship: Authorship) -> GitCommit | None:  # noqa: ARG002
        """What git calls a commit, if this is the history of a repository."""
        return None

    @abstractmethod
    def timelines(
        self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool = False
    ) -> Iterable[Timeline]:
        """Timelines that cover a pattern between them, with no triple in two. A large one comes in parts.

        `stops_early` says that the caller will probably want only the first few triples.
        """

    def memo(self, viewpoint: Viewpoint) -> Memo | None:  # noqa: ARG002
        """Where a view may keep its matches, if they rest on no damage and hold for as long as that memo is given."""
        return None

    def scanner(self, scan: Scan) -> Scanner | None:  # noqa: ARG002
        """A quicker way than `timelines` to read for one run of a query, if there is one. The caller closes it."""
        return None

    def entity_timelines(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[Timeline]:
        """The timelines of all of these entities' triples. Each has its entity as its pattern's subject."""
        for entity in entities:
            yield from self.timelines(Pattern(entity), viewpoint)

    @abstractmethod
    def change_logs(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[ChangeLog]:
        """The whole change log of each of these entities. That of an unknown entity is empty."""

    @abstractmethod
    def changed_entities(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Iterator[Term]:
        """Each entity with a snapshot that began or ended in (start, end], or that has no usable time.

        A snapshot's end counts because the next one may be lost.
        """

    @abstractmethod
    def activity(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Activity:
        """The times in (start, end] of those entities' snapshots."""

    @abstractmethod
    def commits(
        self, start: Moment, end: Moment, viewpoint: Viewpoint, *, newest_first: bool = False
    ) -> Iterator[CommitRecord]:
        """The snapshots in (start, end], grouped and ordered by their `Authorship`."""

    def commit_list(self, viewpoint: Viewpoint) -> CommitList | None:  # noqa: ARG002
        """The commits by number, if the provider keeps them so. Otherwise they must all be read."""
        return None

    def annotations(self, subjects: Collection[Term], viewpoint: Viewpoint) -> list[Quad]:  # noqa: ARG002
        """What the provenance says of some agents, or of the subject that holds the tags."""
        return []

    def source_reader(self) -> ChangeLogReader | None:
        """The reader of its OCDM sources, if it has any. Only those that are `live` can be read at any time."""
        return None

    @abstractmethod
    def merge_partners(self, entities: Collection[Term], viewpoint: Viewpoint) -> set[Term]:
        """The entities that one of these absorbed, and those that absorbed one of these."""

    @abstractmethod
    def damage(self, viewpoint: Viewpoint) -> Iterator[Damage]:
        """All the damage in the history."""

    @abstractmethod
    def prefixes(self) -> Mapping[str, str]:
        """The prefixes that the sources declare, each with its namespace."""

    @abstractmethod
    def refresh(self) -> None:
        """Trust nothing that was read before now."""

    @abstractmethod
    def close(self) -> None:
        """Close the connections that are kept open. The next question opens new ones."""
