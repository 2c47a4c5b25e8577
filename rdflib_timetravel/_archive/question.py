"""One query, ready to be asked at any moment or across any stretch of a history."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rdflib import URIRef

from rdflib_timetravel._archive.related_entities import merged_with
from rdflib_timetravel._archive.rerunning import RerunResult
from rdflib_timetravel._archive.results import Answer, QueryDiff, ResultDelta
from rdflib_timetravel._ocdm.terms import Term, is_iri
from rdflib_timetravel._ocdm.times import BEGINNING, Moment, to_datetime
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.rdflib_engine.rdflib_run import ordered_tree
from rdflib_timetravel._query.subjects import subjects_of
from rdflib_timetravel._query.timed_result import ItemChange, TimedResult, graph_of
from rdflib_timetravel._query.tree import Operator
from rdflib_timetravel._store.bound_query import BoundQuery
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.locating import check_order, state_at
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint


def items(answer: Answer) -> list[Any]:
    """An answer as rdflib would iterate it: rows, triples, or the one boolean."""
    return [answer] if isinstance(answer, bool) else list(answer)


@dataclass(frozen=True)
class Question:
    """A query with its bindings. The default graph is the union, and GRAPH reaches the named graphs."""

    provider: TimelineProvider
    viewpoint: Viewpoint
    query: BoundQuery
    #: The damage that has been reported. A question reports each once, however often it is run.
    reported: set[str] = field(default_factory=set)
    #: Whether it is asked about just one moment, so that its answer is compared with no other.
    is_asked_once: bool = False

    @property
    def plan(self) -> Plan:
        return self.query.plan

    @property
    def engine(self) -> str:
        return self.plan.engine(self.provider.settings.engine, "native")

    def following_merges(self) -> "Question":
        """The same question, in which an IRI also matches the entities merged with it."""
        aliases = partial(merged_with, self.provider, self.viewpoint)
        return self._rephrased(self.plan.following_merges(self.query.bindings, aliases))

    def limited_to(self, most_rows: int) -> "Question":
        """The same question, for a caller that refuses any answer with more rows."""
        return replace(self, query=replace(self.query, most_rows=most_rows))

    def _rephrased(self, plan: Plan) -> "Question":
        return replace(self, query=replace(self.query, plan=plan))

    def across(
        self, start: Moment, end: Moment, subjects: set[Term] | None = None
    ) -> TimedResult | RerunResult:
        """The answer at every moment from `start` to `end`. The subjects that are read are added to `subjects`."""
        view = self._view(start, end)
        request = Request(self.reported, subjects=subjects)
        if self.engine == "rdflib":
            return RerunResult(self.query, view, request)
        result = self.query.run_natively(view, request)
        if self.viewpoint.made.clock < end and start < end:
            result.stop_at_first(lambda change: not view.is_settled(change))
        return result

    def _view(self, start: Moment, end: Moment) -> View:
        return View(self.provider, self.viewpoint, start, end, self._stops_early(start, end))

    def _stops_early(self, start: Moment, end: Moment) -> bool:
        if not self.plan.stops_early:
            return False
        if self.engine == "native" and not self.provider.is_remote:
            return True
        if self.plan.query.form == "ASK":
            # No rows that it finds early can show that there were none before the first commit.
            return self.engine == "rdflib" or start > BEGINNING
        # Stopping early changes the order in which a server is read, so that a LIMIT could take other rows each time.
        return self.is_asked_once and start == end

    def steps(self, start: Moment, end: Moment) -> Operator | None:
        """The tree that `across` would evaluate. None if rdflib is handed the query as it was written."""
        if self.engine == "native":
            return self.query.native_tree(self._view(start, end))
        return None if self.plan.needs_rdflib else ordered_tree(self.plan)

    def answer_of(self, found: list[Any]) -> Answer:
        """The inverse of `items`."""
        if self.plan.query.form == "ASK":
            return bool(found[0])
        return graph_of(found) if self.plan.gives_triples else found

    def items_at(self, point: Point) -> list[Any]:
        """The answer at any point of the provider's history, even between two commits that share a time."""
        provider, moment = state_at(self.provider, point)
        _, found = next(replace(self, provider=provider).across(moment, moment).periods())
        return found

    def only_items_at(self, point: Point) -> list[Any]:
        """As `items_at`, for a question that is asked about no other point."""
        return replace(self, is_asked_once=True).items_at(point)

    def diff(self, start: Point, end: Point) -> ResultDelta:
        check_order(self.provider, start, end)
        change = ItemChange.between(self.items_at(start), self.items_at(end), end.moment)
        return QueryDiff(to_datetime(self.provider.recorded(end.moment)), change.added, change.removed)

    def changes(self, start: Moment, end: Moment) -> Iterator[ResultDelta]:
        """One delta for each moment in (start, end] at which the answer changed."""
        for moment, added, removed in self.across(start, end).changes():
            yield ResultDelta(to_datetime(self.provider.recorded(moment)), added, removed)

    def matched_subjects(self, start: Moment, end: Moment) -> set[Term]:
        """The subjects that the query's triple patterns take in a solution, at any time from `start` to `end`."""
        subjects = subjects_of(self.plan)
        if subjects is None:
            # It is then about the subjects of all that it reads, whether or not that is part of a solution.
            read: set[Term] = set()
            self.across(start, end, read).held()
            return set(filter(is_iri, read))
        rows = self._rephrased(subjects.plan).across(start, end).held()
        found = {str(node) for row in rows for node in row if isinstance(node, URIRef)}
        if rows:
            found.update(filter(is_iri, subjects.constants))
        return found
