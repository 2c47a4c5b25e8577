"""What changed in an interval. It is found from the snapshots made then, and not from whole versions."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from rdflib import URIRef

from rdflib_timetravel._archive.parts import owners
from rdflib_timetravel._archive.results import EntityChange, Merge
from rdflib_timetravel._archive.versions import entity_logs, entity_node, kinds_of, quads_of, time_of
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._store.restoring import nodes_for
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint


def entity_changes(
    provider: TimelineProvider,
    viewpoint: Viewpoint,
    entities: Iterable[Term],
    start: Moment,
    end: Moment,
    predicates: Collection[Term] | None,
) -> list[EntityChange]:
    """What happened in (start, end] to those of the entities that have a snapshot there."""
    changes: dict[Term, EntityChange] = {}
    merges: dict[Term, set[Merge]] = defaultdict(set)
    deleted = []
    for log in entity_logs(provider, viewpoint, owners(provider, viewpoint, entities), start, end):
        steps = _steps(log, start, end)
        _note_merges(provider, log, steps, merges)
        if steps and (change := _entity_change(provider, log, steps, predicates)):
            changes[log.entity] = change
            if "deletion" in kinds_of(log)[steps.start : steps.stop]:
                deleted.append(log.entity)

    # An entity that is absorbed just has a deletion. The merge is on record with the survivor.
    if deleted:
        partners = provider.merge_partners(deleted, viewpoint) - changes.keys()
        for log in provider.change_logs(sorted(partners), viewpoint):
            _note_merges(provider, log, _steps(log, start, end), merges)
    return [
        replace(changes[entity], merges=tuple(sorted(merges[entity], key=str))) for entity in sorted(changes)
    ]


def _steps(log: ChangeLog, start: Moment, end: Moment) -> range:
    """The positions of the changes in (start, end]."""
    return range(log.step_at(start) + 1, log.step_at(end) + 1)


def _note_merges(
    provider: TimelineProvider, log: ChangeLog, steps: range, merges: dict[Term, set[Merge]]
) -> None:
    for step in steps:
        change = log.changes[step]
        for absorbed in change.absorbed:
            merge = Merge(time_of(provider, change.time), URIRef(log.entity), URIRef(absorbed))
            merges[log.entity].add(merge)
            merges[absorbed].add(merge)


def _entity_change(
    provider: TimelineProvider, log: ChangeLog, steps: range, predicates: Collection[Term] | None
) -> EntityChange | None:
    """The net effect of some changes, without its merges. It is None if it has none on the predicates."""
    first, last = steps[0], steps[-1]
    before, after = log.state_after(first - 1), log.state_after(last)
    added, removed = after - before, before - after
    if predicates is not None:
        added = {(s, p, o, g) for s, p, o, g in added if p in predicates}
        removed = {(s, p, o, g) for s, p, o, g in removed if p in predicates}
        if not added and not removed:
            return None
    kinds, nodes = kinds_of(log), nodes_for(provider.settings)
    return EntityChange(
        entity=entity_node(log.entity, nodes),
        created=time_of(provider, log.changes[first].time) if kinds[first] == "creation" else None,
        deleted=time_of(provider, log.changes[last].time) if kinds[last] == "deletion" else None,
        added=quads_of(added, nodes),
        removed=quads_of(removed, nodes),
        merges=(),
    )
