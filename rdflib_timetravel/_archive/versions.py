"""An entity's versions and blame, from its change log."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property, partial
from typing import Any

from rdflib import URIRef

from rdflib_timetravel._archive.parts import with_parts
from rdflib_timetravel._archive.results import Kind, Quad, Version
from rdflib_timetravel._ocdm import terms
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.changes import BEFORE, ChangeLog
from rdflib_timetravel._ocdm.skolem import is_skolem
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import FOREVER, Moment, to_bound
from rdflib_timetravel._store.restoring import nodes_for
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint, descriptions_in
from rdflib_timetravel._timelines.timeline import Nodes, Triple


def entity_logs(
    provider: TimelineProvider, viewpoint: Viewpoint, entities: Iterable[Term], start: Moment, end: Moment
) -> Iterator[ChangeLog]:
    """The entities' change logs. The damage that matters from `start` to `end` is reported.

    Where blank nodes are restored, each log takes in those of the entity's parts.
    """
    for log in provider.change_logs(entities, viewpoint):
        yield reported(provider, with_parts(provider, viewpoint, log), start, end)


def reported(provider: TimelineProvider, log: ChangeLog, start: Moment, end: Moment) -> ChangeLog:
    """The same log, once the damage in it that matters from `start` to `end` has been reported."""
    for damage in log.damage:
        if damage.matters(start, end):
            provider.settings.report(damage)
    return log


def time_of(provider: TimelineProvider, moment: Moment) -> datetime | None:
    """A moment as the user sees it, or None at an open end."""
    if to_bound(moment) is None:
        return None
    return to_bound(provider.recorded(moment))


def entity_node(entity: Term, nodes: Nodes) -> Any:
    """An entity's IRI, or the blank node of a restored structure that belongs to no entity."""
    return nodes[entity] if is_skolem(entity) else URIRef(entity)


def quads_of(quads: Iterable[terms.Quad], nodes: Nodes) -> frozenset[Quad]:
    """Quads in rdflib's terms, with None for the default graph."""
    return frozenset((nodes[s], nodes[p], nodes[o], nodes[g] if g else None) for s, p, o, g in quads)


def kinds_of(log: ChangeLog) -> list[Kind]:
    """The kind of each change. It goes by what happened to the triples, since descriptions vary in wording."""
    size = len(log.state_after(BEFORE))
    kinds: list[Kind] = []
    for step, change in enumerate(log.changes):
        size += len(change.added) - len(change.removed)
        if step == 0 and log.created:
            kinds.append("creation")
        elif (change.removed and size == 0) or _declares_deletion(log, step):
            kinds.append("deletion")
        elif change.absorbed:
            kinds.append("merge")
        elif change.added and kinds and kinds[-1] == "deletion":
            kinds.append("restoration")
        else:
            kinds.append("modification")
    return kinds


def _declares_deletion(log: ChangeLog, step: int) -> bool:
    """Whether a snapshot ends as it begins. That marks a deletion, even where damage hides its effect."""
    if step == len(log.changes) - 1:
        return log.deleted
    change, successor = log.changes[step], log.changes[step + 1]
    if change.time == successor.time:
        return False  # Any snapshot ends as it begins if the next one comes at the same time.
    ended = change.metadata.get(names.INVALIDATED_AT)
    return ended is not None and ended == change.metadata.get(names.GENERATED_AT)


def steps_within(log: ChangeLog, start: Moment, end: Moment) -> list[int]:
    """The changes made from `start` to `end`, and the one already in force at `start`."""
    steps = []
    for step, change in enumerate(log.changes):
        if change.time <= end and (change.time >= start or _until(log, step) > start):
            steps.append(step)
    return steps


def versions_at(provider: TimelineProvider, log: ChangeLog, steps: Iterable[int]) -> dict[int, Version]:
    """The version that each of these changes left."""
    nodes = nodes_for(provider.settings)
    kinds = kinds_of(log)
    states = _States(log, nodes)
    return {step: _version(provider, states, step, kinds[step]) for step in steps}


class _States:
    """An entity's state after any of its changes, at a cost that does not grow with the number of its versions."""

    def __init__(self, log: ChangeLog, nodes: Nodes) -> None:
        self.log = log
        self.nodes = nodes

    def triples_after(self, step: int) -> list[Triple]:
        steps, states = self._checkpoints
        nearest = bisect_right(steps, step) - 1
        state = set(states[nearest])
        for change in self.log.changes[steps[nearest] + 1 : step + 1]:
            state -= change.removed
            state |= change.added
        nodes = self.nodes
        return [(nodes[s], nodes[p], nodes[o]) for s, p, o, _ in state]

    @cached_property
    def _checkpoints(self) -> tuple[list[int], list[frozenset[terms.Quad]]]:
        """Some steps, and the state after each.

        A state is kept once the changes since the last one outweigh it. So together they are no larger than the log.
        """
        state = self.log.state_after(BEFORE)
        steps, states = [BEFORE], [frozenset(state)]
        changed = 0
        for step, change in enumerate(self.log.changes):
            state -= change.removed
            state |= change.added
            changed += 1 + len(change.removed) + len(change.added)
            if changed > len(state):
                steps.append(step)
                states.append(frozenset(state))
                changed = 0
        return steps, states


def _version(provider: TimelineProvider, states: _States, step: int, kind: Kind) -> Version:
    log, nodes = states.log, states.nodes
    change = log.changes[step]
    authorship = Authorship.of(change.time, change.metadata)
    metadata = set()
    for predicate, values in change.metadata.items():
        metadata.update([(nodes[predicate], nodes[value]) for value in values])
    return Version(
        entity=entity_node(log.entity, nodes),
        snapshot=URIRef(change.snapshot),
        kind=kind,
        time=time_of(provider, change.time),
        until=time_of(provider, _until(log, step)),
        agents=tuple(nodes[agent] for agent in authorship.agents),
        sources=tuple(nodes[source] for source in authorship.sources),
        description="\n".join(descriptions_in(change.metadata)) or None,
        absorbed=tuple(map(URIRef, change.absorbed)),
        added=quads_of(change.added, nodes),
        removed=quads_of(change.removed, nodes),
        metadata=frozenset(metadata),
        _triples=partial(states.triples_after, step),
    )


def _until(log: ChangeLog, step: int) -> Moment:
    if step + 1 < len(log.changes):
        return log.changes[step + 1].time
    return FOREVER


def blame(provider: TimelineProvider, log: ChangeLog, moment: Moment) -> dict[Triple, Version | None]:
    """For each triple at a moment, the version with which it last entered the union of the graphs."""
    graphs: dict[tuple[Term, Term, Term], set[Term]] = defaultdict(set)
    for subject, predicate, value, graph in log.state_after(BEFORE):
        graphs[subject, predicate, value].add(graph)
    since = dict.fromkeys(graphs, BEFORE)
    for step in range(log.step_at(moment) + 1):
        change = log.changes[step]
        # Additions go first, so that a triple which moves to another graph is never out of the union.
        for subject, predicate, value, graph in change.added:
            since.setdefault((subject, predicate, value), step)
            graphs[subject, predicate, value].add(graph)
        for subject, predicate, value, graph in change.removed:
            graphs[subject, predicate, value].remove(graph)
            if not graphs[subject, predicate, value]:
                del since[subject, predicate, value]

    nodes = nodes_for(provider.settings)
    versions = versions_at(provider, log, set(since.values()) - {BEFORE})
    blamed = {(nodes[s], nodes[p], nodes[o]): versions.get(step) for (s, p, o), step in sorted(since.items())}
    return {triple: blamed[triple] for triple in sorted(blamed, key=_by_predicate_and_text)}


def _by_predicate_and_text(triple: Triple) -> tuple[str, str]:
    _, predicate, value = triple
    return str(predicate), str(value)
