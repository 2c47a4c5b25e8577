"""A query across time on rdflib's engine, which is run again whenever something that it read has changed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import rdflib
from rdflib import BNode

from rdflib_timetravel._ocdm.blank_labels import content_labels
from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term, from_node
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.rows import Row
from rdflib_timetravel._query.timed_result import ItemChange, ItemCopy
from rdflib_timetravel._store.bound_query import BoundQuery
from rdflib_timetravel._store.query_stores import GraphQueryStore, QueryDataset
from rdflib_timetravel._store.view import Request, View


class RerunResult:
    """It is read as a `TimedResult` is, but evaluates as it goes, and anew for each reading."""

    def __init__(self, query: BoundQuery, view: View, request: Request) -> None:
        self._query = query
        self._view = view
        self._request = request

    def periods(self) -> Iterator[tuple[Moment, list[Any]]]:
        known: object = None
        for moment, items in self._answers():
            identity = items if self._query.plan.order_is_hidden else dict(Counter(items))
            if identity != known:
                known = identity
                yield moment, items.copy()

    def changes(self) -> Iterator[ItemChange]:
        for (_, before), (moment, after) in pairwise(self._answers()):
            if change := ItemChange.between(before, after, moment):
                yield change

    def copies(self) -> Iterator[ItemCopy]:
        starts: dict[Any, list[Moment]] = defaultdict(list)
        previous: list[Any] = []
        for moment, items in self._answers():
            change = ItemChange.between(previous, items, moment)
            for item in change.removed:
                yield ItemCopy(starts[item].pop(), moment, item)
            for item in change.added:
                starts[item].append(moment)
            previous = items
        for item in previous:
            yield ItemCopy(starts[item].pop(), self._view.last + 1, item)

    def held(self) -> dict[Any, Intervals]:
        intervals = defaultdict(list)
        for start, end, item in self.copies():
            intervals[item].append((start, end))
        return {item: unite(some) for item, some in intervals.items()}

    def _answers(self) -> Iterator[tuple[Moment, list[Any]]]:
        """The answer at the first moment, and then at each when something that was read for it changed."""
        view = self._view
        moment = view.first
        while True:
            request = Request(self._request.reported, watches=True, subjects=self._request.subjects)
            yield moment, self._items(view._replace(first=moment, last=moment), request)
            moment = request.next_change
            if moment > view.last or not view.is_settled(moment):
                return

    def _items(self, view: View, request: Request) -> list[Any]:
        result = self._query.run_on_rdflib(view, request)
        if result.type == "ASK":
            return [bool(result.askAnswer)]
        if result.graph is not None:
            past = rdflib.Graph(GraphQueryStore(view, Request(request.reported), QueryDataset(None), None))
            return list(_with_stable_blank_nodes(result.graph, past))
        return [Row(solution, result.vars) for solution in result.bindings]


def _with_stable_blank_nodes(graph: rdflib.Graph, past: rdflib.Graph) -> Iterable[tuple[Any, Any, Any]]:
    """Label the blank nodes that a CONSTRUCT made up by their content, so that equal results are equal."""
    blank = {node for triple in graph for node in triple if isinstance(node, BNode)}
    stored = {node for node in blank if (node, None, None) in past or (None, None, node) in past}
    if blank == stored:
        return graph

    def term(node: Any) -> Term:
        # A blank node of the data keeps its label, so it is disguised as an IRI.
        return f"urn:stored:{node}" if node in stored else from_node(node)

    labels = content_labels([(term(s), term(p), term(o), DEFAULT_GRAPH) for s, p, o in graph])

    def relabelled(node: Any) -> Any:
        label = labels.get(term(node))
        return node if label is None else BNode(label)

    return {(relabelled(subject), predicate, relabelled(value)) for subject, predicate, value in graph}
