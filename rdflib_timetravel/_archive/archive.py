"""The whole history of a dataset."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack

from rdflib import BNode, URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.deltas import delta_between
from rdflib_timetravel._archive.entity_changes import entity_changes
from rdflib_timetravel._archive.lineage import Detail
from rdflib_timetravel._archive.listings import Blame, Commits, EntityChanges, Faults, ResultDeltas, Versions
from rdflib_timetravel._archive.peer_config import read_sources
from rdflib_timetravel._archive.reader import HistoryReader
from rdflib_timetravel._archive.results import Delta, Fault, ResultDelta
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.skolem import is_skolem, to_skolem
from rdflib_timetravel._ocdm.terms import Term, from_node, iri_argument
from rdflib_timetravel._ocdm.times import FOREVER, When, to_datetime
from rdflib_timetravel._sources.resolve import SourceLike
from rdflib_timetravel._store.graph import Dataset, Graph
from rdflib_timetravel._store.opening import open_provider
from rdflib_timetravel._store.store import TimeTravelStore
from rdflib_timetravel._timelines.locating import Stretch, between, bounds_of, point_of
from rdflib_timetravel._timelines.options import Options
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Viewpoint

if TYPE_CHECKING:
    from rdflib_timetravel._archive.across import QueryVersions
    from rdflib_timetravel._query.rdflib_engine.as_written import PreparedQuery as Query


class Archive:
    """The whole history of a dataset. Its views share one cache, and it is safe across threads.

    The query methods take SPARQL as text or prepared, with `initNs` and `initBindings` as in rdflib.
    Their default graph is the union. With `follow_merges`, an IRI in a triple pattern, in VALUES or in
    `initBindings` also matches the entities merged with it.

    Args:
        data: The present: an endpoint's URL, an `Endpoint`, a path to a file, folder or archive, an
            rdflib graph, dataset or store, or a list of these. Or else a repository, as `Git`.
        provenance: Where the OCDM snapshots are, if not with the data.
        **options: `timezone` ("UTC") for times without a zone; `untracked` ("keep" or "hide") for
            entities with no provenance; `on_damage` ("warn" or "raise"); `cache_size` in triples
            (250,000); `cache_ttl` in seconds (300); `jsonld_context`, a local copy of a remote context;
            `blank_nodes` ("skolem" or "restore") for whether converted blank nodes are IRIs in answers;
            `engine` ("native" or "rdflib") to run every query on one engine; `index`.
    """

    def __init__(
        self, data: SourceLike, provenance: SourceLike | None = None, **options: Unpack[Options]
    ) -> None:
        self._provider = open_provider(data, provenance, options)
        self._reader = HistoryReader(self._provider)
        self._reopen = partial(type(self), data, provenance, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments, credentials included. Unpickling opens the same sources afresh."""
        return self._reopen, ()

    @classmethod
    def from_config(cls, path: FilePath, **options: Unpack[Options]) -> Self:
        """Open the sources that a config.json of time-agnostic-library names."""
        return cls(*read_sources(path), **options)

    def at(self, when: When | None = None) -> Graph:
        """The union of the data graphs at a moment, read-only. By default, now."""
        return Graph(self._store(when))

    def dataset(self, when: When | None = None, *, default_union: bool = False) -> Dataset:
        """The data at a moment with its graphs kept apart, read-only. By default, now."""
        return Dataset(self._store(when), default_union)

    def history(
        self,
        entity: str,
        start: When | None = None,
        end: When | None = None,
        *,
        follow_merges: bool = False,
        depth: int = 0,
        follow_moves: bool = False,
        inside_merges: bool = False,
    ) -> Versions:
        """An entity's versions in order: the one in force at `start`, and those made up to `end`.

        `follow_merges` adds the versions of the entities merged with it, in either direction. `depth` adds
        those of entities up to that many references away, in either direction and at any time.
        `follow_moves` adds those that it has in other namespaces. In a repository, `inside_merges` gives the
        commits of a merged branch in place of their merge.
        """
        if not isinstance(depth, int) or depth < 0:
            raise UsageError(f"depth must be a whole number, 0 or more, not {depth!r}")
        detail = Detail(follow_moves=follow_moves, inside_merges=inside_merges)
        iri = self._entity(entity)
        return Versions(
            self._reader.history(iri, start, end, detail, follow_merges=follow_merges, depth=depth)
        )

    def blame(
        self, entity: str, at: When | None = None, *, follow_moves: bool = False, inside_merges: bool = False
    ) -> Blame:
        """For each of an entity's triples at a moment, the version that brought it; None if none is on record.

        `follow_moves` looks past a change of namespace. In a repository, `inside_merges` names the commit of a
        merged branch in place of its merge.
        """
        detail = Detail(follow_moves=follow_moves, inside_merges=inside_merges)
        return Blame(self._reader.blame(self._entity(entity), at, detail))

    def diff(self, start: When, end: When, entity: str | None = None) -> Delta:
        """The net change in (start, end], to one entity or to all."""
        first, last = self._closed_bounds(start, end)
        return delta_between(self._provider, first, last, None if entity is None else self._entity(entity))

    def times(self, start: When | None = None, end: When | None = None) -> list[datetime]:
        """The moments in (start, end] at which a snapshot was made."""
        provider, first, last = self._stretch(start, end)
        activity = provider.activity(first, last, Viewpoint.of(last))
        for damage in activity.damage:
            if damage.matters(first, last):
                provider.settings.report(damage)
        return [to_datetime(moment) for moment in sorted(set(map(provider.recorded, activity.times)))]

    def commits(
        self, start: When | None = None, end: When | None = None, agent: str | None = None
    ) -> Commits:
        """The commits in (start, end] in order, or only those of the agent with this IRI."""
        return Commits(self._reader.commits(start, end, agent))

    def follow(self, after: When | None = None, *, wait: bool = True, lag: float = 0) -> Iterator[Commit]:
        """Each commit after a moment, once and in order, as it arrives. By default it begins with the first.

        Args:
            after: To go on after a restart, the id of the last commit that was dealt with.
            wait: Whether to wait for new commits. Otherwise it ends when it has given all that it safely can.
            lag: The most seconds from a commit's date to its arrival, for writers that are not a `Recorder`.
        """
        if isinstance(lag, bool) or not isinstance(lag, int | float) or not 0 <= lag < math.inf:
            raise UsageError(f"lag must be a number of seconds, 0 or more, not {lag!r}")
        return self._reader.follow(after, wait=wait, lag=lag)

    def query_versions(
        self,
        q: "str | Query",
        start: When | None = None,
        end: When | None = None,
        *,
        initNs: Mapping[str, Any] | None = None,
        initBindings: Mapping[str, Any] | None = None,
        follow_merges: bool = False,
    ) -> "QueryVersions":
        """A query's results from `start` to `end`, period by period, with equal neighbours merged."""
        # rdflib's SPARQL package is slow to import, so only a query imports what needs it.
        from rdflib_timetravel._archive.across import QueryVersions  # noqa: PLC0415

        first, last = bounds_of(self._provider, start, end)
        question = self._reader.question(
            self._provider, q, last.moment, initNs, initBindings, follow_merges=follow_merges
        )
        return QueryVersions(question, first, last)

    def query_diff(
        self,
        q: "str | Query",
        start: When,
        end: When,
        *,
        initNs: Mapping[str, Any] | None = None,
        initBindings: Mapping[str, Any] | None = None,
        follow_merges: bool = False,
    ) -> ResultDelta:
        """The rows that a query's result gained and lost between two moments."""
        first, last = self._closed_bounds(start, end)
        latest = max(first.moment, last.moment)
        question = self._reader.question(
            self._provider, q, latest, initNs, initBindings, follow_merges=follow_merges
        )
        return question.diff(first, last)

    def query_changes(
        self,
        q: "str | Query",
        start: When | None = None,
        end: When | None = None,
        *,
        initNs: Mapping[str, Any] | None = None,
        initBindings: Mapping[str, Any] | None = None,
        follow_merges: bool = False,
    ) -> ResultDeltas:
        """One delta for each moment in (start, end] at which a query's result changed, lazily."""
        provider, first, last = self._stretch(start, end)
        question = self._reader.question(provider, q, last, initNs, initBindings, follow_merges=follow_merges)
        return ResultDeltas(question.changes(first, last), question.plan.columns)

    def changes(
        self,
        q: "str | Query | None" = None,
        start: When | None = None,
        end: When | None = None,
        predicates: Iterable[str] | None = None,
        *,
        initNs: Mapping[str, Any] | None = None,
        initBindings: Mapping[str, Any] | None = None,
        follow_merges: bool = False,
    ) -> EntityChanges:
        """What happened in (start, end] to each entity that has a snapshot there.

        With a query, only to those that are the subject of one of its patterns in some solution, at
        some time in the interval. With `predicates`, only net changes to those predicates count.
        """
        provider, first, last = self._stretch(start, end)
        if isinstance(predicates, str):
            predicates = [predicates]
        wanted = None
        if predicates is not None:
            wanted = {iri_argument("predicate", iri) for iri in predicates}
        viewpoint = Viewpoint.of(last)
        entities: Iterable[str]
        if q is None:
            entities = provider.changed_entities(first, last, viewpoint)
        else:
            question = self._reader.question(
                provider, q, last, initNs, initBindings, follow_merges=follow_merges
            )
            entities = sorted(question.matched_subjects(first, last))
        return EntityChanges(entity_changes(provider, viewpoint, entities, first, last, wanted))

    def check(self) -> Faults:
        """Every fault in the provenance and every contradiction with the data, as a stream."""
        return Faults(self._faults())

    def _faults(self) -> Iterator[Fault]:
        for damage in self._provider.damage(Viewpoint.of(FOREVER - 1)):
            yield Fault(damage.kind, URIRef(damage.entity), URIRef(damage.snapshot), damage.cause)

    def refresh(self) -> None:
        """Forget the cache, and read again any files that have changed."""
        self._reader.refresh()

    def close(self) -> None:
        """Close the connections to endpoints and to an index. A later question opens new ones."""
        self._provider.close()

    def __repr__(self) -> str:
        return f"<Archive of {self._provider.name}>"

    def _entity(self, entity: object) -> Term:
        if isinstance(entity, BNode) and is_skolem(iri := to_skolem(from_node(entity))):
            return iri
        return iri_argument("entity", entity)

    def _store(self, when: When | None) -> TimeTravelStore:
        return self._reader.store(point_of(self._provider, when))

    def _stretch(self, start: When | None, end: When | None) -> Stretch:
        return between(self._provider, *bounds_of(self._provider, start, end))

    def _closed_bounds(self, start: When | None, end: When | None) -> tuple[Point, Point]:
        if start is None or end is None:
            raise UsageError("a diff needs both a start and an end")
        return bounds_of(self._provider, start, end)


def reader_of(archive: Archive) -> HistoryReader:
    """The one way for the command line and the server to ask more of an archive than its public methods do."""
    return archive._reader  # noqa: SLF001
