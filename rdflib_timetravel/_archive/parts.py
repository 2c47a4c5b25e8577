"""An entity's parts: the blank nodes that hang from it, and the owl:Axiom nodes that annotate it.

OCDM gives each skolemized blank node a history of its own. With `blank_nodes="restore"`, those histories
count as the entity's.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import BEFORE, Change, ChangeLog
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.skolem import is_skolem, to_skolem
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank, is_literal
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.ties import grouped_changes
from rdflib_timetravel._timelines.timeline import TimedTriple

ANNOTATED_SOURCE = "http://www.w3.org/2002/07/owl#annotatedSource"


def is_part(term: Term) -> bool:
    """Whether a term is a blank node, or our IRI for one."""
    return is_blank(term) or is_skolem(term)


def subjects_ever(provider: TimelineProvider, viewpoint: Viewpoint, pattern: Pattern) -> Iterator[Term]:
    """The subjects that have matched a pattern at any time."""
    for timeline in provider.timelines(pattern, viewpoint):
        yield from (triple.subject for triple in timeline.select(pattern))


def description(view: View, entity: Term) -> set[Quad]:
    """The quads of an entity and of its parts, in a view of one moment."""
    request = Request()
    quads: set[Quad] = set()
    seen = {entity}
    waiting = [entity]
    while waiting:
        node = waiting.pop()
        own = set(quads_in(view, Pattern(node), request))
        quads |= own
        neighbours = {value for _, _, value, _ in own}
        if _can_be_annotated(node, entity, own):
            axioms = quads_in(view, Pattern(None, ANNOTATED_SOURCE, node), request)
            neighbours.update(subject for subject, _, _, _ in axioms)
        unseen = set(filter(is_part, neighbours)) - seen
        seen |= unseen
        waiting += unseen
    return quads


def quads_in(view: View, pattern: Pattern, request: Request) -> Iterator[Quad]:
    """The quads that match a pattern in a view."""
    for triples in view.matches(pattern, request):
        for triple in triples:
            for graph, held in triple.graphs:
                if view.sees(held):
                    yield triple.subject, triple.predicate, triple.object, to_skolem(graph)


def _can_be_annotated(node: Term, entity: Term, quads: Iterable[Quad]) -> bool:
    """Whether to search for a node's axioms. OWL annotates the entity's triples, and those of an axiom."""
    return node == entity or any(predicate == ANNOTATED_SOURCE for _, predicate, _, _ in quads)


def with_parts(provider: TimelineProvider, viewpoint: Viewpoint, log: ChangeLog) -> ChangeLog:
    """An entity's change log, extended by those of its parts if blank nodes are restored."""
    if not provider.settings.restores_blank_nodes:
        return log
    logs = _logs_of_parts(provider, viewpoint, log)
    if len(logs) == 1:
        return log
    logs_by_time: dict[Moment, list[ChangeLog]] = defaultdict(list)
    for one in logs:
        for time in {change.time for change in one.changes}:
            logs_by_time[time].append(one)
    replay = _Replay(log.entity, logs)
    existed_before = bool(replay.visible)
    for time in sorted(logs_by_time):
        for changes in grouped_changes(logs_by_time[time], time):
            replay.apply_commit(changes)
    return replace(
        log,
        present=replay.visible,
        changes=replay.changes,
        damage=[damage for one in logs for damage in one.damage],
        created=log.created and not existed_before,
        deleted=log.deleted and replay.changes[-1].snapshot == log.changes[-1].snapshot,
    )


def _logs_of_parts(
    provider: TimelineProvider, viewpoint: Viewpoint, entity_log: ChangeLog
) -> list[ChangeLog]:
    """The entity's log, and then that of every blank node which was ever a part of it."""
    logs = [entity_log]
    seen = {entity_log.entity}
    newest = [entity_log]
    while newest:
        neighbours: set[Term] = set()
        for log in newest:
            quads = log.intervals()
            neighbours.update(value for _, _, value, _ in quads)
            if _can_be_annotated(log.entity, entity_log.entity, quads):
                neighbours.update(
                    subjects_ever(provider, viewpoint, Pattern(None, ANNOTATED_SOURCE, log.entity))
                )
        unseen = set(filter(is_part, neighbours)) - seen
        seen |= unseen
        newest = list(provider.change_logs(sorted(unseen), viewpoint)) if unseen else []
        logs += newest
    return logs


class _Replay:
    """Goes through the commits in order, and notes what each did to the entity and its parts together."""

    def __init__(self, entity: Term, logs: Iterable[ChangeLog]) -> None:
        self._entity = entity
        self._quads: dict[Term, set[Quad]] = {}
        for log in logs:
            self._update(log.entity, added=log.state_after(BEFORE))
        self.visible = _reachable(entity, self._quads)
        self.changes: list[Change] = []

    def apply_commit(self, changes: Sequence[Change]) -> None:
        own = [change for change in changes if change.entity == self._entity]
        others = [change for change in changes if change.entity != self._entity]
        # If the entity changes several times in one commit, each version needs the parts that it refers to.
        for change in others:
            self._update(change.entity, added=change.added)
        for change in own[:-1]:
            self._update(change.entity, change.added, change.removed)
            self._note(change)
        for change in [*others, *own[-1:]]:
            self._update(change.entity, change.added, change.removed)
        if own:
            self._note(own[-1])
        elif _reachable(self._entity, self._quads) != self.visible:
            # Only a part changed, so its snapshot stands in. That it ended says nothing about the entity.
            stand_in = min(others, key=lambda change: change.snapshot)
            metadata = {
                name: values for name, values in stand_in.metadata.items() if name != names.INVALIDATED_AT
            }
            self._note(stand_in._replace(entity=self._entity, metadata=metadata, absorbed=()))

    def _update(self, node: Term, added: Set[Quad], removed: Set[Quad] = frozenset()) -> None:
        quads = (self._quads.pop(node, set()) - removed) | added
        if quads:
            self._quads[node] = quads

    def _note(self, change: Change) -> None:
        before, self.visible = self.visible, _reachable(self._entity, self._quads)
        self.changes.append(change._replace(added=self.visible - before, removed=before - self.visible))


def _reachable(entity: Term, quads: Mapping[Term, Set[Quad]]) -> set[Quad]:
    """Of the quads of some nodes, those of the entity and of the nodes that are now its parts."""
    links: dict[Term, set[Term]] = defaultdict(set)
    for node, own in quads.items():
        for _, predicate, value, _ in own:
            links[node].add(value)
            if predicate == ANNOTATED_SOURCE:
                links[value].add(node)
    found: set[Quad] = set()
    for node in connected([entity], links):
        found.update(quads.get(node, ()))
    return found


def connected(starts: Iterable[Term], links: Mapping[Term, Set[Term]]) -> set[Term]:
    """These nodes, and all to which links lead from them."""
    seen = set(starts)
    waiting = list(seen)
    while waiting:
        for node in links.get(waiting.pop(), ()):
            if node not in seen:
                seen.add(node)
                waiting.append(node)
    return seen


def owners(provider: TimelineProvider, viewpoint: Viewpoint, changed: Iterable[Term]) -> Iterable[Term]:
    """The entities, with each part replaced by its owner. A structure that has none stands for itself.

    Unless blank nodes are restored, each is an entity of its own.
    """
    if not provider.settings.restores_blank_nodes:
        return changed
    nodes = set(changed)
    if not any(map(is_part, nodes)):
        return sorted(nodes)
    parents: dict[Term, set[Term]] = defaultdict(set)
    unread = set(nodes)
    while unread:
        for timeline in provider.entity_timelines(sorted(unread), viewpoint):
            _note_links(timeline.triples, parents)
        # A structure usually changes whole, with the triple that holds it. Otherwise its holder is searched for.
        for node in sorted(unread):
            if is_part(node) and not parents[node]:
                pattern = Pattern(object=node)
                for timeline in provider.timelines(pattern, viewpoint):
                    _note_links(timeline.select(pattern), parents)
        found = {parent for node in unread for parent in parents[node]} - nodes
        nodes |= found
        unread = set(filter(is_part, found))

    children: dict[Term, set[Term]] = defaultdict(set)
    for node in nodes:
        for parent in parents[node]:
            children[parent].add(node)
    roots = {node for node in nodes if not parents[node]}
    # What no root leads to lies on a cycle or below one.
    left = nodes - connected(roots, children)
    while left:
        roots.add(min(left))
        left -= connected([min(left)], children)
    return sorted(roots)


def _note_links(triples: Iterable[TimedTriple], parents: dict[Term, set[Term]]) -> None:
    for triple in triples:
        if triple.predicate == ANNOTATED_SOURCE and is_part(triple.subject) and not is_literal(triple.object):
            parents[triple.subject].add(triple.object)
        elif is_part(triple.object):
            parents[triple.object].add(triple.subject)
