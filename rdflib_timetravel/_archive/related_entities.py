"""Following merges and references from one entity to others."""

from collections.abc import Collection, Iterator

from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term, is_iri
from rdflib_timetravel._ocdm.times import BEGINNING
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint


def merged_with(provider: TimelineProvider, viewpoint: Viewpoint, entity: Term) -> list[Term]:
    """The entity, and all that merges connect it to, in either direction."""
    found = {entity}
    frontier = {entity}
    while frontier:
        frontier = provider.merge_partners(frontier, viewpoint) - found
        found |= frontier
    return sorted(found)


def related(
    provider: TimelineProvider, viewpoint: Viewpoint, entity: Term, depth: int, *, follow_merges: bool
) -> set[Term]:
    """The entity and those within `depth` references of it. A merge does not count as a step."""
    view = View(provider, viewpoint, BEGINNING, viewpoint.latest)
    found: set[Term] = set()
    frontier = {entity}
    for distance in range(depth + 1):
        if follow_merges:
            for member in sorted(frontier):
                frontier.update(merged_with(provider, viewpoint, member))
            frontier -= found
        found |= frontier
        if not frontier or distance == depth:
            break
        frontier = set(filter(is_iri, _neighbours(view, sorted(frontier)))) - found
    return found


def _neighbours(view: View, entities: Collection[Term]) -> Iterator[Term]:
    """What these entities ever referred to, and what ever referred to them."""
    request = Request()
    view.viewpoint.lookahead.expect(entities)
    for entity in entities:
        outgoing = []
        for triples in view.matches(Pattern(subject=entity), request):
            outgoing += [triple.object for triple in triples if triple.held]
        # An IRI that is only ever an object, such as a class, is no entity and leads nowhere.
        if outgoing:
            yield from outgoing
            for triples in view.matches(Pattern(object=entity), request):
                yield from (triple.subject for triple in triples if triple.held)
