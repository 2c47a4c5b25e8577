"""Reading a history's commits, and what each of them did."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from typing import Any

from rdflib_timetravel._archive.commit import Commit, Place
from rdflib_timetravel._archive.parts import owners
from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._archive.versions import quads_of, reported
from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.changes import Change, ChangeLog
from rdflib_timetravel._ocdm.commit_ids import time_in_id
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment, recorded_moment, to_datetime
from rdflib_timetravel._store.restoring import nodes_for
from rdflib_timetravel._timelines.chains import EmptyStoreError
from rdflib_timetravel._timelines.commit_lists import ListedCommit
from rdflib_timetravel._timelines.freshness import SETTLING_TIME, Stamp, now
from rdflib_timetravel._timelines.locating import last_commit, recorded_tags
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.ties import LogCache, OrderedCommit, ordered_commits


class CommitCache:
    """What one archive remembers between reads of its commits. It forgets all of it after `cache_ttl`."""

    def __init__(self, provider: TimelineProvider) -> None:
        self._provider = provider
        self.clear()

    def clear(self) -> None:
        self._began = Stamp.now()
        self._last_commits: dict[Moment, str] = {}
        self._logs = (self._began, LogCache(self._provider.settings.cache_size))

    def logs(self, listed: Stamp) -> LogCache:
        """Change logs that were all read after some commits were listed, and so are no older than those."""
        self._expire()
        began, logs = self._logs
        if began.elapsed < listed.elapsed:
            logs = LogCache(self._provider.settings.cache_size)
            self._logs = (Stamp.now(), logs)
        return logs

    def last_commit_id(self, moment: Moment) -> str | None:
        """The id of the commit that a tag on a time belongs to."""
        self._expire()
        if identifier := self._last_commits.get(moment):
            return identifier
        commit = last_commit(self._provider, moment)
        if commit is None:
            return None
        if moment + SETTLING_TIME < now():
            self._last_commits[moment] = commit.id
        return commit.id

    def _expire(self) -> None:
        if time.perf_counter() - self._began.elapsed >= self._provider.settings.cache_ttl:
            self.clear()


class CommitReading:
    """One read of a history's commits. What they read later belongs to the history as it was at this read."""

    def __init__(self, provider: TimelineProvider, remembered: CommitCache, viewpoint: Viewpoint) -> None:
        self.provider = provider
        self.viewpoint = viewpoint
        self._remembered = remembered
        self._nodes = nodes_for(provider.settings)

    def ordered(
        self, first: Point, last: Point, *, newest_first: bool = False
    ) -> Iterator[tuple[OrderedCommit, Place]]:
        """The commits in (first, last], each with its place."""
        start = first.moment - 1 if first.later else first.moment
        try:
            for tied in ordered_commits(
                self.provider, start, last.moment, self.viewpoint, newest_first=newest_first
            ):
                moment = tied[0].record.authorship.time
                before = Point(moment - 1)
                wanted = []
                for position, commit in enumerate(tied):
                    after = Point(moment, len(tied) - position - 1)
                    if first.order < after.order <= last.order:
                        wanted.append((commit, Place(before, after)))
                    before = after
                yield from reversed(wanted) if newest_first else wanted
        except EmptyStoreError:
            return

    def commit(self, ordered: OrderedCommit, place: Place) -> Commit:
        """The public form of a commit that has been read."""
        return self._public(
            ordered.id, ordered.record.authorship, ordered.description, place, lambda: ordered
        )

    def listed_commit(self, listed: ListedCommit) -> Commit:
        """The public form of a commit from a list. Its snapshots are read only if they are needed."""
        authorship = Authorship(listed.time, listed.agents, listed.sources)
        place = Place(listed.point_before, listed.point)
        return self._public(
            listed.id, authorship, listed.description, place, cache(partial(self._find, listed))
        )

    def tags_of(self, identifier: str, authorship: Authorship) -> tuple[str, ...]:
        if in_git := self.provider.git_commit(authorship):
            return in_git.tags
        return tuple(self._tags.get(identifier, ()))

    @cached_property
    def _tags(self) -> Mapping[str, list[str]]:
        """The recorders' tags, by the id of the commit that left the state which they name."""
        names: dict[str, list[str]] = defaultdict(list)
        for name, moments in recorded_tags(self.provider).items():
            for text in moments:
                identifier: str | None = text
                if time_in_id(text) is None:
                    moment = recorded_moment(text, self.provider.settings.timezone)
                    identifier = None if moment is None else self._remembered.last_commit_id(moment)
                if identifier is not None:
                    names[identifier].append(name)
        return names

    def _public(
        self,
        identifier: str,
        authorship: Authorship,
        description: str | None,
        place: Place,
        read: Callable[[], OrderedCommit],
    ) -> Commit:
        in_git = self.provider.git_commit(authorship)
        # A writer may still add a commit with a time that has only just passed.
        is_settled = authorship.time + SETTLING_TIME < self.viewpoint.made.clock
        return Commit(
            id=in_git.hash if in_git else identifier,
            time=to_datetime(self.provider.recorded(authorship.time)),
            agents=tuple(self._nodes[agent] for agent in authorship.agents),
            sources=tuple(self._nodes[source] for source in authorship.sources),
            description=description,
            tags=self.tags_of(identifier, authorship),
            entities=lambda: self._entities(read()),
            _delta=lambda: self._delta(read()),
            _ends_its_time=is_settled and not place.after.later,
            _place=place if is_settled or in_git else None,
        )

    def _find(self, listed: ListedCommit) -> OrderedCommit:
        for tied in ordered_commits(
            self.provider, listed.time - 1, listed.time, self._viewpoint_at(listed.time)
        ):
            for commit in tied:
                if commit.id == listed.id:
                    return commit
        raise SourceError(
            f"{self.provider.name} no longer has the commit {listed.id}; list the commits again"
        )

    def _viewpoint_at(self, moment: Moment) -> Viewpoint:
        return Viewpoint.of(moment)._replace(made=self.viewpoint.made)

    def _entities(self, commit: OrderedCommit) -> tuple[Any, ...]:
        authorship, _, entities = commit.record
        viewpoint = self._viewpoint_at(authorship.time)
        return tuple(self._nodes[owner] for owner in owners(self.provider, viewpoint, entities))

    def _delta(self, commit: OrderedCommit) -> Delta:
        moment = commit.record.authorship.time
        added: set[Quad] = set()
        removed: set[Quad] = set()
        for log in self._logs(commit):
            reported(self.provider, log, moment - 1, moment)
            for change in _changes_in(commit, log):
                undone = (added & change.removed) | (removed & change.added)
                added |= change.added
                removed |= change.removed
                added -= undone
                removed -= undone
        nodes = nodes_for(self.provider.settings)
        return Delta(quads_of(added, nodes), quads_of(removed, nodes))

    def _logs(self, commit: OrderedCommit) -> Iterator[ChangeLog]:
        """The logs of a commit's entities."""
        viewpoint = self._viewpoint_at(commit.record.authorship.time)

        def read(entities: Iterable[Term]) -> Iterator[ChangeLog]:
            return self.provider.change_logs(entities, viewpoint)

        lacking = []
        for log in self._remembered.logs(viewpoint.made).logs(read, commit.record.entities):
            if _changes_in(commit, log):
                yield log
            else:
                lacking.append(log.entity)
        # A log that was kept may be of a repository that has been rewritten. Its provider then refuses the read.
        if lacking:
            yield from read(lacking)


def _changes_in(commit: OrderedCommit, log: ChangeLog) -> list[Change]:
    moment = commit.record.authorship.time
    tied = log.changes[log.step_at(moment - 1) + 1 : log.step_at(moment) + 1]
    return [change for change in tied if commit.includes(change)]
