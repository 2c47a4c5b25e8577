"""Working out what a revert or a restoration changes."""

from collections.abc import Iterable, Iterator
from datetime import UTC

from rdflib import URIRef

from rdflib_timetravel._errors import ConflictError, DamageError, UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.changes import BEFORE, ChangeLog
from rdflib_timetravel._ocdm.commit_ids import time_in_id
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.terms import Quad, Term, by_subject, has_blank, is_iri, spell
from rdflib_timetravel._ocdm.times import (
    BASELINE,
    FOREVER,
    SECOND,
    Moment,
    When,
    to_datetime,
    to_moment,
    to_text,
)
from rdflib_timetravel._recorder.records import EarlierRead, Proposal
from rdflib_timetravel._recorder.skolemizing import refuse_stored_blank_node
from rdflib_timetravel._recorder.spool import Spool
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._sources.source import Source
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.live import LiveProvider
from rdflib_timetravel._timelines.locating import point_of
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Authorship, Viewpoint
from rdflib_timetravel._timelines.ties import OrderedCommit, ordered_commits

_MONTH = 31 * 86_400 * SECOND


class RecordedHistory:
    """A target's history as it is now, read for one call of the recorder."""

    def __init__(self, target: Target, settings: Settings) -> None:
        self.data = target.data()
        self._provenance = target.provenance()
        self._settings = settings
        self._provider = LiveProvider(ChangeLogReader(self.data, target.provenance(), settings), settings)
        self._reader = ChangeLogReader(self.data, target.provenance(), settings, stored_spelling=True)

    def point(self, when: When) -> Point:
        return point_of(self._provider, when)

    def commits_at(self, moment: Moment) -> list[OrderedCommit]:
        """The commits that share a time, from the first to the last."""
        return next(ordered_commits(self._provider, moment - 1, moment, Viewpoint.of(FOREVER - 1)), [])

    def last_commit(self, end: Moment) -> OrderedCommit | None:
        """The last commit up to a moment. The recent past is searched first, since its list is short."""
        times = RecordedTimes(self._settings.timezone)
        for start in (end - _MONTH, BASELINE):
            moments = set()
            for _, _, text in self._provenance.snapshot_times(start, end, self._settings.page):
                moment = times[text]
                if moment is not None and start < moment <= end:
                    moments.add(moment)
            for moment in sorted(moments, reverse=True):
                if commits := self.commits_at(moment):
                    return commits[-1]
        return None

    def commit(self, identifier: str) -> OrderedCommit:
        if time := time_in_id(identifier):
            for commit in self.commits_at(to_moment(time, UTC)):
                if commit.id == identifier:
                    return commit
        raise UsageError(f"there is no commit {identifier!r} in this history")

    def damaged_or_not(self, entities: Iterable[Term]) -> Iterator[ChangeLog]:
        """Logs in the store's own spelling."""
        return self._reader.whole_logs(entities)

    def change_logs(self, entities: Iterable[Term], since: Moment) -> Iterator[ChangeLog]:
        """Logs in the store's own spelling. A past that is in doubt is never written back as the present."""
        for log in self._reader.whole_logs(entities):
            for damage in log.damage:
                if damage.matters(since, FOREVER):
                    raise DamageError(f"the change would rest on {damage}")
            yield log


def reversal(history: RecordedHistory, commit: OrderedCommit, entities: Iterable[Term]) -> Spool[Proposal]:
    """Take back what a commit added to some entities, and put back what it removed."""
    proposals: Spool[Proposal] = Spool()
    for log in history.change_logs(entities, commit.record.authorship.time - 1):
        added: set[Quad] = set()
        removed: set[Quad] = set()
        for change in filter(commit.includes, log.changes):
            if names.ERASED in change.metadata:
                raise UsageError(f"{commit.id} is an erasure, which nothing can undo")
            cancelled = (change.added & removed) | (change.removed & added)
            added = (added | change.added) - cancelled
            removed = (removed | change.removed) - cancelled
        _refuse_contradiction(log, added - log.present, "removed")
        _refuse_contradiction(log, removed & log.present, "put back")
        proposals.append(_proposal(log, removed=added, added=removed))
    return proposals


def restoration(
    history: RecordedHistory, entity: Term, point: Point, *, with_deleted: bool
) -> list[Proposal]:
    """Make an entity as it was at a moment, along with the blank nodes that hang from it.

    `with_deleted` takes in the entities that it then linked to, if they went in a commit that changed it too.
    """
    moment = point.moment
    later_commits = history.commits_at(moment)[-point.later :] if point.later else []
    logs: dict[Term, ChangeLog] = {}
    states: dict[Term, set[Quad]] = {}
    since = moment - bool(later_commits)
    waiting = {entity}
    while waiting:
        linked: set[Term] = set()
        for log in history.change_logs(waiting, since):
            logs[log.entity] = log
            states[log.entity] = state = _state_at(log, moment, later_commits)
            linked.update(value for _, _, value, _ in state | log.present if value.startswith(SKOLEM_BASE))
            if with_deleted:
                linked.update(_deleted_with(history, log, state, since))
        waiting = linked - logs.keys()
    if not states[entity]:
        raise UsageError(
            f"<{entity}> did not exist at {to_text(to_datetime(moment))}, so it cannot be restored"
        )

    newer = {node for node, state in states.items() if not state}
    for node in _still_needed(history.data, newer, logs):
        del states[node]
    proposals = []
    for node, state in states.items():
        present = logs[node].present
        proposals.append(_proposal(logs[node], removed=set(present - state), added=state - present))
    return proposals


def _deleted_with(
    history: RecordedHistory, log: ChangeLog, state: set[Quad], since: Moment
) -> Iterator[Term]:
    """Of the entities that a state links to, those that a later commit deleted as it changed the state's entity."""
    commits = {Authorship.of(change.time, change.metadata) for change in log.changes if change.time > since}
    targets = {value for _, _, value, _ in state if is_iri(value)}
    existing = by_subject(history.data.data(Scope(frozenset(targets))) or ()) if targets else {}
    for target in history.change_logs(targets - existing.keys(), since):
        removals = [change for change in target.changes if change.removed]
        if removals and Authorship.of(removals[-1].time, removals[-1].metadata) in commits:
            yield target.entity


def _state_at(log: ChangeLog, moment: Moment, later_commits: list[OrderedCommit]) -> set[Quad]:
    """The state at a moment, but before some commits that were made at that very moment."""
    step = log.step_at(moment)
    while step != BEFORE and any(commit.includes(log.changes[step]) for commit in later_commits):
        step -= 1
    return log.state_after(step)


def _still_needed(data: Source, nodes: set[Term], logs: dict[Term, ChangeLog]) -> set[Term]:
    """Of some blank nodes that a restoration would delete, those that hang from another entity too."""
    if not nodes:
        return set()
    references = data.data(Scope(None, None, frozenset(nodes))) or ()
    needed: set[Term] = set()
    while True:
        found = {node for subject, _, node, _ in references if subject not in logs or subject in needed}
        if found <= needed:
            return needed
        needed |= found


def _refuse_contradiction(log: ChangeLog, quads: set[Quad], verb: str) -> None:
    if quads:
        _, predicate, value, _ = min(quads)
        raise ConflictError(
            f"cannot revert the change to <{log.entity}>: a later commit {verb} "
            f"<{predicate}> {spell(value)[:200]}",
            (URIRef(log.entity),),
        )


def _proposal(log: ChangeLog, *, removed: set[Quad], added: set[Quad]) -> Proposal:
    # Only the first snapshot of an entity can hold one of the store's blank nodes, by having no update.
    for quad in filter(has_blank, removed | added):
        refuse_stored_blank_node(quad)
    return Proposal(log.entity, removed, added, readings=[EarlierRead(Scope(), log.present)])
