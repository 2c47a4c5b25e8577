"""The net change between two points."""

from collections.abc import Iterable

from rdflib_timetravel._archive.parts import description, quads_in
from rdflib_timetravel._archive.results import Delta, Quad
from rdflib_timetravel._archive.versions import quads_of
from rdflib_timetravel._ocdm import terms
from rdflib_timetravel._ocdm.intervals import covers
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._store.restoring import nodes_for, restored
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.locating import between, check_order, state_at
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint


def delta_between(provider: TimelineProvider, start: Point, end: Point, entity: Term | None) -> Delta:
    """The net change from one point to another, to one entity or to all."""
    check_order(provider, start, end)
    if entity is not None and provider.settings.restores_blank_nodes:
        before, after = (description(View.at(*state_at(provider, point)), entity) for point in (start, end))
    elif start.branch or end.branch:
        entities = _differing(provider, start, end) if entity is None else [entity]
        before, after = (_quads_at(provider, point, entities) for point in (start, end))
    else:
        return _along_the_line(provider, start, end, entity)
    nodes = nodes_for(provider.settings)
    return Delta(quads_of(after - before, nodes), quads_of(before - after, nodes))


def _along_the_line(base: TimelineProvider, start: Point, end: Point, entity: Term | None) -> Delta:
    """This reads each entity only once, and only those with a snapshot in the interval."""
    provider, first, last = between(base, start, end)
    viewpoint = Viewpoint.of(last)
    entities = provider.changed_entities(first, last, viewpoint) if entity is None else [entity]
    view, request = View(provider, viewpoint, first, last), Request()
    nodes = nodes_for(provider.settings)
    added: set[Quad] = set()
    removed: set[Quad] = set()
    for timeline in provider.entity_timelines(entities, viewpoint):
        view.report(timeline.damage, request)
        for triple in restored(provider.settings, timeline.triples):
            for graph, held in triple.graphs:
                before, after = covers(held, first), covers(held, last)
                if before != after:
                    side = added if after else removed
                    side.add((*triple.nodes, nodes[graph] if graph else None))
    return Delta(frozenset(added), frozenset(removed))


def _differing(provider: TimelineProvider, start: Point, end: Point) -> list[Term]:
    """The entities that may differ between two points, of which at least one is on a branch."""
    first, last = sorted([start.moment, end.moment])
    entities = set(provider.changed_entities(first, last, Viewpoint.of(last)))
    for branch in filter(None, [start.branch, end.branch]):
        entities.update(subject for subject, _, _, _ in (*branch.removed, *branch.added))
    return sorted(entities)


def _quads_at(provider: TimelineProvider, point: Point, entities: Iterable[Term]) -> set[terms.Quad]:
    view, request = View.at(*state_at(provider, point)), Request()
    view.viewpoint.lookahead.expect(entities)
    quads: set[terms.Quad] = set()
    for entity in entities:
        quads.update(quads_in(view, Pattern(entity), request))
    return quads
