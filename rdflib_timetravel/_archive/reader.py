"""An open history, as `Archive`, the command line and the server all read it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from rdflib import RDFS, URIRef, Variable

from rdflib_timetravel._archive.commit import Commit, Place, place_of
from rdflib_timetravel._archive.commit_log import CommitLog, LogMemory, time_named
from rdflib_timetravel._archive.commit_reading import CommitCache, CommitReading
from rdflib_timetravel._archive.following import follow_commits
from rdflib_timetravel._archive.lineage import Detail, EntityMove, Lineage, as_git
from rdflib_timetravel._archive.parts import description
from rdflib_timetravel._archive.related_entities import related
from rdflib_timetravel._archive.results import Quad, Version
from rdflib_timetravel._archive.versions import quads_of
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import Change
from rdflib_timetravel._ocdm.commit_ids import time_in_id
from rdflib_timetravel._ocdm.skolem import is_skolem
from rdflib_timetravel._ocdm.terms import from_node, is_iri, text_of
from rdflib_timetravel._ocdm.times import (
    BEGINNING,
    FOREVER,
    Moment,
    When,
    recorded_moment,
    to_datetime,
    to_moment,
)
from rdflib_timetravel._query.query_cache import QueryCache
from rdflib_timetravel._store.graph import Graph
from rdflib_timetravel._store.restoring import nodes_for
from rdflib_timetravel._store.store import TimeTravelStore, store_on
from rdflib_timetravel._store.view import View
from rdflib_timetravel._timelines.forwarding import ForwardingProvider
from rdflib_timetravel._timelines.locating import (
    between,
    bounds_of,
    check_on_line,
    check_order,
    point_of,
    recorded_tags,
    state_at,
)
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.timeline import Node, Triple

if TYPE_CHECKING:
    from rdflib_timetravel._archive.question import Question
    from rdflib_timetravel._git.tag_places import SideTag
    from rdflib_timetravel._index.index import Index
    from rdflib_timetravel._repository.plumbing import CommitObject

_HASH = re.compile("[0-9a-f]{4,64}")
_ALL_TIME = (Point(BEGINNING), Point(FOREVER - 1))


class Located(NamedTuple):
    """All that one look-up of a moment gives."""

    view: Graph
    #: None for a git revision off the line of first parents.
    time: datetime | None
    #: As from `prefixes_at`.
    prefixes: Mapping[str, str]


class Tag(NamedTuple):
    name: str
    time: datetime


class Agent(NamedTuple):
    node: Node
    #: What the provenance calls it, if anything.
    name: str | None
    commits: int


class HistoryReader:
    """Holds a history's provider and caches. It is private, so it can have what only our own tools need."""

    def __init__(self, provider: TimelineProvider) -> None:
        self.provider = provider
        self.settings = provider.settings
        self.is_git = provider.is_git
        self.git = as_git(provider)
        self.queries = QueryCache(provider.settings)
        self._commit_cache = CommitCache(provider)
        self._log_memory = LogMemory(provider)

    @property
    def index(self) -> "Index | None":
        """The index that it answers from, if it has one."""
        provider = self.provider
        while isinstance(provider, ForwardingProvider):
            provider = provider.base
        return getattr(provider, "index", None)

    def refresh(self) -> None:
        try:
            self.provider.refresh()
        finally:
            self._commit_cache.clear()
            self._log_memory.clear()

    # Moments.

    def store(self, point: Point) -> TimeTravelStore:
        return store_on(self.provider, point, self.queries)

    def locate(self, when: When | None) -> Located:
        point = point_of(self.provider, when)
        store = self.store(point)
        return Located(Graph(store), None if point.branch else store.at, point.prefixes or {})

    def is_before_all_changes(self, when: When) -> bool:
        """Whether a moment comes before the first snapshot."""
        point = point_of(self.provider, when)
        if point.branch is not None:
            return False
        return not self.provider.activity(BEGINNING, point.moment, Viewpoint.of(point.moment)).times

    def prefixes(self) -> Mapping[str, str]:
        """The prefixes that the sources declare."""
        return self.provider.prefixes()

    def prefixes_at(self, when: When) -> Mapping[str, str]:
        """The prefixes that a repository's files had declared at a moment. Other sources keep no such record."""
        return point_of(self.provider, when).prefixes or {}

    # Queries.

    def question(
        self,
        provider: TimelineProvider,
        query: object,
        latest: Moment,
        namespaces: Mapping[str, Any] | None = None,
        bindings: Mapping[str, Any] | None = None,
        *,
        follow_merges: bool = False,
    ) -> "Question":
        """A query that will be asked about no moment after `latest`. It is text, a prepared query or a plan."""
        # rdflib's SPARQL package is slow to import, so only a query imports what needs it.
        from rdflib_timetravel._archive.question import Question  # noqa: PLC0415
        from rdflib_timetravel._store.bound_query import BoundQuery  # noqa: PLC0415

        if not namespaces and self.settings.restores_blank_nodes:
            namespaces = provider.prefixes()  # A view of one moment binds these too.
        variables = {Variable(name): value for name, value in (bindings or {}).items()}
        bound = BoundQuery(self.queries.plan(query, namespaces), self.queries, variables)
        question = Question(provider, Viewpoint.of(latest), bound)
        return question.following_merges() if follow_merges else question

    def question_between(
        self, query: object, start: When | None, end: When | None, *, follow_merges: bool = False
    ) -> "tuple[Question, Moment, Moment]":
        """A question, with the first and the last moment of its provider's history that it is about."""
        provider, first, last = between(self.provider, *bounds_of(self.provider, start, end))
        return self.question(provider, query, last, follow_merges=follow_merges), first, last

    # Entities.

    def has_entity(self, iri: str) -> bool:
        """Whether an entity has a triple now or a snapshot at any time."""
        (log,) = self.provider.change_logs([str(iri)], Viewpoint.of(FOREVER - 1))
        return bool(log.present or log.changes)

    def description(self, iri: str, at: When | None) -> frozenset[Quad]:
        """An entity's quads at a moment, with those of its blank nodes and of the axioms that annotate it."""
        view = View.at(*state_at(self.provider, point_of(self.provider, at)))
        return quads_of(description(view, str(iri)), nodes_for(self.settings))

    def history(
        self,
        iri: str,
        start: When | None,
        end: When | None,
        detail: Detail,
        *,
        follow_merges: bool = False,
        depth: int = 0,
    ) -> list[Version]:
        """The versions of an entity and of those that are related to it, in order."""
        provider, first, last = between(self.provider, *bounds_of(self.provider, start, end))
        entity = str(iri)
        entities = related(provider, Viewpoint.of(last), entity, depth, follow_merges=follow_merges)
        if self.settings.restores_blank_nodes:
            entities = {other for other in entities if other == entity or not is_skolem(other)}
        return Lineage(provider, first, last, detail).versions(entities)

    def blame(self, iri: str, at: When | None, detail: Detail) -> dict[Triple, Version | None]:
        stretch = between(self.provider, Point(BEGINNING), point_of(self.provider, at))
        return Lineage(*stretch, detail).blame(str(iri))

    def moves(self, iri: str) -> list[EntityMove]:
        """An entity's changes of namespace, to this IRI and away from it, in order."""
        return Lineage(self.provider, BEGINNING, FOREVER - 1, Detail()).moves(str(iri))

    def absorber(self, deletion: Version) -> URIRef | None:
        """The entity that this one was merged into, if that is why it was deleted."""
        if deletion.kind != "deletion":
            return None
        # A merge derives from the last snapshot of what it absorbs. Some writers mean the deletion by that.
        last = {str(value) for predicate, value in deletion.metadata if str(predicate) == names.DERIVED_FROM}
        last.add(str(deletion.snapshot))
        for merge in self._merges_of([str(deletion.entity)]):
            if not last.isdisjoint(merge.metadata.get(names.DERIVED_FROM, ())):
                return URIRef(merge.entity)
        return None

    def absorbers(
        self, entities: Iterable[str], start: When | None, end: When | None
    ) -> dict[URIRef, URIRef]:
        """Of some entities, those that were merged away in (start, end], each with the one that absorbed it."""
        first, last = bounds_of(self.provider, start, end)
        # Where commits share the first time, one that is still to come may be the merge.
        earliest = first.moment if first.later else first.moment + 1
        wanted = set(map(str, entities))
        survivors = {}
        for merge in self._merges_of(wanted):
            if earliest <= merge.time <= last.moment:
                for absorbed in wanted.intersection(merge.absorbed):
                    survivors[URIRef(absorbed)] = URIRef(merge.entity)
        return survivors

    def _merges_of(self, entities: Iterable[str]) -> list[Change]:
        """The changes that absorbed one of these entities, in order."""
        wanted = set(filter(is_iri, entities))
        viewpoint = Viewpoint.of(FOREVER - 1)
        merges = []
        for log in self.provider.change_logs(
            sorted(self.provider.merge_partners(wanted, viewpoint)), viewpoint
        ):
            merges += [change for change in log.changes if not wanted.isdisjoint(change.absorbed)]
        return sorted(merges, key=lambda change: change.time)

    # Commits.

    def commits(
        self,
        start: When | None = None,
        end: When | None = None,
        agent: str | None = None,
        *,
        newest_first: bool = False,
    ) -> Iterator[Commit]:
        """The commits in (start, end], or those of one agent. If the newest come first, only those taken are read."""
        first, last = self._bounds_on_line(start, end)
        reading = self._reading(last)
        for ordered, place in reading.ordered(first, last, newest_first=newest_first):
            commit = reading.commit(ordered, place)
            if agent is None or str(agent) in map(str, commit.agents):
                yield commit

    def log(self, start: When | None = None, end: When | None = None, agent: str | None = None) -> CommitLog:
        """The same commits, to be counted and read a page at a time. Without an index, they are all read and kept."""
        first, last = self._bounds_on_line(start, end)
        name = None if agent is None else str(agent)
        return CommitLog.between(self._reading(), self._log_memory, first, last, name)

    def follow(self, after: When | None, *, wait: bool, lag: float) -> Iterator[Commit]:
        cursor, _ = self._bounds_on_line(after, None)
        return follow_commits(self.provider, self._reading, cursor, wait=wait, lag=lag)

    def commit(self, name: str) -> Commit:
        """The commit that an id, a tag or a git revision names."""
        unknown = UsageError(f"there is no commit {name!r} in this history")
        is_hash = self.is_git and _HASH.fullmatch(name) is not None
        # Git also takes a name that reads as a time, such as a hash of digits, if it is followed by ~0.
        if time_named(self.provider, name) is not None and not is_hash:
            raise unknown
        try:
            point = point_of(self.provider, f"{name}~0" if is_hash else name)
        except UsageError:
            raise unknown from None
        check_on_line(point, point)
        start = Point(BEGINNING) if time_in_id(name) is None else Point(point.moment - 1)
        reading = self._reading(point)
        for ordered, place in reading.ordered(start, point, newest_first=True):
            commit = reading.commit(ordered, place)
            if is_hash and not (commit.id.startswith(name) or name in commit.tags):
                raise UsageError(f"the commit {name} changed nothing in this history")
            return commit
        raise unknown

    def around(self, commit: Commit) -> tuple[Graph, Graph]:
        """The states just before one of this history's commits, and just after it."""
        place = place_of(commit)
        if place is None:
            place = Place(point_of(self.provider, f"{commit.id}^"), point_of(self.provider, commit))
        return Graph(self.store(place.before)), Graph(self.store(place.after))

    def hash_at(self, moment: Moment) -> str | None:
        """The git commit that changed the data at a moment. No two of those share one."""
        reading = self._reading(Point(moment))
        for ordered, place in reading.ordered(Point(moment - 1), Point(moment)):
            return reading.commit(ordered, place).id
        return None

    def commit_id_of(self, version: Version) -> str | None:
        """The id of the commit that made a version. Without an index, this reads the snapshots at its time."""
        if version.time is None:
            return None
        moment = to_moment(version.time, UTC)
        if self.is_git:
            sources = tuple(map(from_node, version.sources))
            in_git = self.provider.git_commit(Authorship(moment, (), sources))
            return None if in_git is None else in_git.hash
        reading = self._reading(Point(moment))
        nodes = nodes_for(self.settings)

        def is_by(agents: Iterable[str], sources: Iterable[str]) -> bool:
            made_by = tuple(nodes[agent] for agent in agents), tuple(nodes[source] for source in sources)
            return made_by == (version.agents, version.sources)

        if commits := self.provider.commit_list(reading.viewpoint):
            numbers = range(commits.count(Point(moment - 1), None), commits.count(Point(moment), None))
            candidates = [
                each.id for each in commits.commits(numbers, None) if is_by(each.agents, each.sources)
            ]
            if len(candidates) == 1:
                return candidates[0]
        for ordered, _ in reading.ordered(Point(moment - 1), Point(moment)):
            if ordered.snapshots is not None:
                if str(version.snapshot) in ordered.snapshots:
                    return ordered.id
            elif is_by(ordered.record.authorship.agents, ordered.record.authorship.sources):
                return ordered.id
        return None

    def tags(self) -> list[Tag]:
        """The recorders' tags, or those of a repository's line of first parents, newest first."""
        tags = []
        if self.is_git:
            reading = self._reading()
            commits = self._log_memory.commit_list(reading.viewpoint)
            for listed in commits.commits(range(commits.count(_ALL_TIME[1], None)), None):
                time = to_datetime(self.provider.recorded(listed.time))
                authorship = Authorship(listed.time, listed.agents, listed.sources)
                tags += [Tag(name, time) for name in reading.tags_of(listed.id, authorship)]
            return tags[::-1]
        for name, (text, *_) in recorded_tags(self.provider).items():
            if in_id := time_in_id(text):
                tags.append(Tag(name, in_id))
            elif (moment := recorded_moment(text, self.settings.timezone)) is not None:
                tags.append(Tag(name, to_datetime(moment)))
        return sorted(tags, key=lambda tag: tag.time, reverse=True)

    def side_tags(self) -> "list[SideTag]":
        """A repository's tags that are off its line of first parents, oldest first."""
        return self.git.side_tags() if self.git else []

    def git_commit(self, revision: str) -> "CommitObject":
        """What git records of any commit, even one that is off the line or that changed no data."""
        if self.git is None:
            raise UsageError(f"there is no commit {revision!r} in this history")
        return self.git.commit_object(revision)

    def agents(self) -> list[Agent]:
        """Every agent of a commit, the busiest first."""
        counts = self._log_memory.commit_list(Viewpoint.of(FOREVER - 1)).agents()
        known = self.agent_names(counts)
        nodes = nodes_for(self.settings)
        busiest = sorted(counts, key=lambda agent: (-counts[agent], agent))
        return [Agent(nodes[agent], known.get(agent), counts[agent]) for agent in busiest]

    def agent_names(self, agents: Iterable[str]) -> dict[str, str]:
        """The name that the provenance gives each of these agents, if it gives one: a foaf:name, or else a label."""
        iris = set(filter(is_iri, map(str, agents)))
        quads = sorted(self.provider.annotations(iris, Viewpoint.of(FOREVER - 1))) if iris else []
        found: dict[str, str] = {}
        for wanted in (names.NAME, str(RDFS.label)):
            for agent, predicate, value, _ in quads:
                if predicate == wanted:
                    found.setdefault(agent, text_of(value))
        return found

    def _reading(self, latest: Point = _ALL_TIME[1]) -> CommitReading:
        if self.git is not None:
            # A read is refused if it began before a rewrite was noticed, so the repository is looked at first.
            self.git.read_branch()
        return CommitReading(self.provider, self._commit_cache, Viewpoint.of(latest.moment))

    def _bounds_on_line(self, start: When | None, end: When | None) -> tuple[Point, Point]:
        first, last = bounds_of(self.provider, start, end)
        check_on_line(first, last)
        check_order(self.provider, first, last)
        return first, last
