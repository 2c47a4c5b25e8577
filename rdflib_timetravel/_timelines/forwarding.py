"""The base of providers that change a few of another's answers."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._timelines.points import GitCommit, Point
from rdflib_timetravel._timelines.provider import (
    Activity,
    Authorship,
    CommitRecord,
    TimelineProvider,
    Viewpoint,
)
from rdflib_timetravel._timelines.timeline import Timeline


class ForwardingProvider(TimelineProvider):
    """Passes calls on to `base`, but not for the shortcuts that a provider may leave out, such as `scanner`.

    A shortcut would go around the answers that a subclass changes. One for which it stays right offers it itself.
    """

    def __init__(self, base: TimelineProvider) -> None:
        self.base = base
        self.settings = base.settings
        self.name = base.name
        self.is_remote = base.is_remote
        self.is_git = base.is_git

    def point(self, when: object) -> Point:
        return self.base.point(when)

    def recorded(self, moment: Moment) -> Moment:
        return self.base.recorded(moment)

    def git_commit(self, authorship: Authorship) -> GitCommit | None:
        return self.base.git_commit(authorship)

    def timelines(
        self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool = False
    ) -> Iterable[Timeline]:
        return self.base.timelines(pattern, viewpoint, stops_early=stops_early)

    def entity_timelines(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[Timeline]:
        return self.base.entity_timelines(entities, viewpoint)

    def change_logs(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[ChangeLog]:
        return self.base.change_logs(entities, viewpoint)

    def changed_entities(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Iterator[Term]:
        return self.base.changed_entities(start, end, viewpoint)

    def activity(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Activity:
        return self.base.activity(start, end, viewpoint)

    def commits(
        self, start: Moment, end: Moment, viewpoint: Viewpoint, *, newest_first: bool = False
    ) -> Iterator[CommitRecord]:
        return self.base.commits(start, end, viewpoint, newest_first=newest_first)

    def merge_partners(self, entities: Collection[Term], viewpoint: Viewpoint) -> set[Term]:
        return self.base.merge_partners(entities, viewpoint)

    def damage(self, viewpoint: Viewpoint) -> Iterator[Damage]:
        return self.base.damage(viewpoint)

    def prefixes(self) -> Mapping[str, str]:
        return self.base.prefixes()

    def refresh(self) -> None:
        self.base.refresh()

    def close(self) -> None:
        self.base.close()
