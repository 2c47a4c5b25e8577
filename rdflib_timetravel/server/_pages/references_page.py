"""What refers to an entity at a moment."""

from collections.abc import Iterator
from typing import NamedTuple

import rdflib
from rdflib import OWL, URIRef
from rdflib.term import Node

from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel.server._context import Context
from rdflib_timetravel.server._exchanges import WebReply
from rdflib_timetravel.server._pages.entity_page import requested_entity
from rdflib_timetravel.server._pages.paging import paginate
from rdflib_timetravel.server._pages.shown_terms import Display
from rdflib_timetravel.server._queries import check_size

_PAGE_SIZE = 100


class Reference(NamedTuple):
    """A statement that mentions the entity, at any depth."""

    #: None for a structure of blank nodes that hangs from no entity.
    owner: Node | None
    predicate: Node
    #: If the mention is inside a structure such as a restriction, the predicate that it has there.
    inner_predicate: Node | None = None


def page(context: Context) -> WebReply:
    at = context.moment("at")
    state = context.state(at)
    entity = requested_entity(context, state)
    references: set[Reference] = set()
    for reference in _references(state.view, entity):
        references.add(reference)
        check_size(len(references), context.limits)
    shown = paginate(context.request, sorted(references, key=lambda each: list(map(str, each))), _PAGE_SIZE)

    display = Display(context, [state.view], at, state.prefixes)
    display.names.expect(node for reference in shown.items for node in reference)
    rows = []
    for reference in shown.items:
        rows.append([node and display.name(node) for node in reference])
    return context.render(
        "references.html", name=display.name(entity), rows=rows, pager=shown.pager, state=state, at=at
    )


def _references(view: rdflib.Graph, entity: URIRef) -> Iterator[Reference]:
    for subject, predicate in view.subject_predicates(entity):
        if not is_anonymous(subject):
            yield Reference(subject, predicate)
        elif predicate != OWL.annotatedSource:
            # An axiom that annotates one of the entity's own statements is a part of the entity.
            holders = list(_holders(view, subject))
            for owner, outer_predicate in holders:
                yield Reference(owner, outer_predicate, predicate)
            if not holders:
                yield Reference(None, predicate)


def _holders(view: rdflib.Graph, start: Node) -> Iterator[tuple[Node, Node]]:
    """The entities that a blank node is a part of, each with the predicate by which it hangs from them."""
    seen = {start}
    waiting = [start]
    while waiting:
        node = waiting.pop()
        links = list(view.subject_predicates(node))
        # An axiom points to the entity that it is about, and not the other way round.
        annotated = view.value(node, OWL.annotatedProperty) or OWL.annotatedSource
        links += [(source, annotated) for source in view.objects(node, OWL.annotatedSource)]
        for holder, predicate in links:
            if not is_anonymous(holder):
                yield holder, predicate
            elif holder not in seen:
                seen.add(holder)
                waiting.append(holder)
