"""A view of the past, which never changes, and what one request gathers while it reads one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.intervals import Intervals
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term, from_node
from rdflib_timetravel._ocdm.times import FOREVER, Moment
from rdflib_timetravel._store.restoring import restored, skolemized
from rdflib_timetravel._timelines.freshness import now
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.timeline import TimedTriple


def pattern_of(nodes: Iterable[Any]) -> Pattern:
    """The pattern for three rdflib nodes, any of which may be None."""
    subject, predicate, value = nodes
    return Pattern(
        None if subject is None else from_node(subject),
        None if predicate is None else from_node(predicate),
        None if value is None else from_node(value),
    )


@dataclass(slots=True)
class Request:
    """What one request gathers. A request is one call of `triples()`, or one run of a query."""

    #: The messages of the damage that the user has been told of. A question's runs share one set.
    reported: set[str] = field(default_factory=set)
    #: Whether to gather `next_change`, and `subjects` if that is set.
    watches: bool = False
    #: The earliest change after the view, in anything that was read.
    next_change: Moment = FOREVER
    #: The subjects of the triples that were read and that the view sees.
    subjects: set[Term] | None = None


class View(NamedTuple):
    """The triples that held at some moment from `first` to `last`. For a user's view these are one moment."""

    provider: TimelineProvider
    viewpoint: Viewpoint
    first: Moment
    last: Moment
    #: Whether the reader will probably want only the first few triples of a pattern.
    stops_early: bool = False

    @classmethod
    def at(cls, provider: TimelineProvider, moment: Moment) -> "View":
        """A new view of one moment."""
        return cls(provider, Viewpoint.of(moment)._replace(is_instant=True), moment, moment)

    def sees(self, held: Intervals) -> bool:
        """Whether one of these intervals meets the view's moments."""
        for start, end in held:
            if self.first < end:
                return start <= self.last
        return False

    def is_settled(self, change: Moment) -> bool:
        """False for a change made since the view was, which its earlier reads may have missed."""
        return not self.viewpoint.made.clock < change <= now()

    def matches(
        self,
        pattern: Pattern,
        request: Request | None = None,
        keep: Callable[[Sequence[TimedTriple]], None] | None = None,
    ) -> Iterator[Sequence[TimedTriple]]:
        """The triples that match a pattern at any time, in batches. The damage that they rest on is reported.

        `keep` is given a batch that is the whole answer for every moment.
        """
        settings = self.provider.settings
        pattern = skolemized(settings, pattern)
        for timeline in self.provider.timelines(pattern, self.viewpoint, stops_early=self.stops_early):
            triples = timeline.select(pattern)
            if timeline.damage:
                request = request or Request()
                self.report(timeline.doubts(pattern, triples), request)
            if request is not None and request.watches:
                self._watch(triples, request)
            triples = restored(settings, triples)
            if keep is not None and timeline.is_whole:
                keep(triples)
            yield triples

    def matches_of(self, nodes: Any, request: Request | None) -> Iterable[Sequence[TimedTriple]]:
        """As `matches`, for three rdflib nodes."""
        memo = self.provider.memo(self.viewpoint)
        if memo is None or (request is not None and request.watches):
            return self.matches(pattern_of(nodes), request)
        nodes = tuple(nodes)
        return memo.get(nodes) or self.matches(pattern_of(nodes), request, partial(memo.keep, nodes))

    def report(self, doubts: Iterable[Damage], request: Request) -> None:
        """Tell the user, once in a request, of the damage that matters from the view's first moment on."""
        for damage in doubts:
            if damage.matters(self.first, self.viewpoint.latest) and str(damage) not in request.reported:
                self.provider.settings.report(damage)
                request.reported.add(str(damage))

    def _watch(self, triples: Sequence[TimedTriple], request: Request) -> None:
        last, next_change = self.last, request.next_change
        for triple in triples:
            for _, held in triple.graphs:
                for start, end in held:
                    if end > last:
                        change = start if start > last else end
                        if change < next_change:
                            next_change = change
                        break
        request.next_change = next_change
        if request.subjects is not None:
            request.subjects.update(triple.subject for triple in triples if self.sees(triple.held))
