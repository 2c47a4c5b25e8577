"""From a plan to a commit: lock, read again, check for conflicts, validate, date, write."""

import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Set
from contextlib import contextmanager
from datetime import tzinfo
from functools import partial
from typing import NamedTuple, TypeAlias

from rdflib import URIRef

from rdflib_timetravel._errors import ConflictError, UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.entries import to_entry
from rdflib_timetravel._ocdm.nquads import read_line
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.terms import XSD, Quad, Term, by_subject, is_blank, is_iri, literal
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, SECOND, Moment, to_datetime, to_text
from rdflib_timetravel._ocdm.writer import ChainEnd, Changeset, ProvenanceWriter
from rdflib_timetravel._recorder.chain_ends import ChainEndFinder, LastSnapshot
from rdflib_timetravel._recorder.records import (
    CommitPlan,
    EntityWrite,
    Erasure,
    LockRequest,
    Note,
    PendingCommit,
    Proposal,
)
from rdflib_timetravel._recorder.spellings import QuadIndex, Speller
from rdflib_timetravel._recorder.spool import BATCH_SIZE, Spool, batches
from rdflib_timetravel._recorder.targets.target import ForeignWriteError, Target
from rdflib_timetravel._timelines.chains import ChainReader
from rdflib_timetravel._timelines.freshness import now

_log = logging.getLogger("rdflib_timetravel")

_MILLISECOND = SECOND // 1000
_PRECISE_TIME = literal("2001-01-01T00:00:00.000001Z", XSD + "dateTime")
#: A recorder waits this long for its clock to reach a commit's date. Synchronized clocks differ by less.
_LONGEST_WAIT = SECOND // 10
#: A recorder's commits stay in order if its clock is set back by no more than this.
_SMALL_STEP = SECOND
_CONFLICTS_NAMED = 5
_TRIES = 3
_PAGE = 20_000

#: Is given the quads that a commit removes and adds, and raises to refuse it. It returns the entities that it read.
Validator: TypeAlias = Callable[[set[Quad], set[Quad]], Collection[Term] | None]


class _NetChange(NamedTuple):
    """What a proposal comes to, given the entity as it is."""

    entity: Term
    removed: set[Quad]
    added: set[Quad]
    #: How many quads the entity has before the change.
    size: int
    last: LastSnapshot
    #: In a merge, the duplicate, and the number of its last snapshot before the merge.
    absorbed: names.SnapshotName | None
    erasure: Erasure | None


class _RuleError(Exception):
    """Carries a rule's OSError past the lock, which would take it for a fault of the store."""

    def __init__(self, error: OSError) -> None:
        super().__init__(error)
        self.error = error


class Committer:
    """Makes the commits of one recorder, one at a time."""

    def __init__(self, target: Target, zone: tzinfo, validator: Validator | None, *, dry_run: bool) -> None:
        self._target = target
        self._zone = zone
        self._validator = validator
        self._dry_run = dry_run
        self._chain_ends = ChainEndFinder(target, zone)
        self._previous = BEGINNING
        self._lock = threading.RLock()
        self._is_committing = False

    def commit(self, plan: CommitPlan, note: Note) -> PendingCommit | None:
        """Write a plan as one commit. The result is None if it changes nothing."""
        if not plan.proposals:
            return None
        with self._one_at_a_time():
            return self._commit(self._lock_request(plan), lambda: plan, note)

    def commit_alone(self, make_plan: Callable[[], CommitPlan], note: Note) -> PendingCommit | None:
        """The same for a plan that is made while every other recorder waits, so that it misses nothing."""

        def plan_under_lock() -> CommitPlan:
            self._target.clear_scratch()  # An erased value must not live on in a dead recorder's journal.
            with self._target.keeping_lock():
                return make_plan()

        with self._one_at_a_time():
            return self._commit(LockRequest(), plan_under_lock, note)

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Keep every other recorder waiting, for a write that is no commit."""
        with self._one_at_a_time():
            if self._dry_run:
                yield
            else:
                with self._target.lock(LockRequest()):
                    yield

    @contextmanager
    def _one_at_a_time(self) -> Iterator[None]:
        with self._lock:
            if self._is_committing:
                raise UsageError("a rule cannot call the recorder that it validates for")
            self._is_committing = True
            try:
                yield
            except _RuleError as refusal:
                raise refusal.error from None
            finally:
                self._is_committing = False

    def _commit(
        self, request: LockRequest, make_plan: Callable[[], CommitPlan], note: Note
    ) -> PendingCommit | None:
        if self._dry_run:
            return self._prepare(make_plan(), [], note)
        for _ in range(_TRIES - 1):
            try:
                return self._commit_once(request, make_plan, note)
            except ForeignWriteError:
                continue
        return self._commit_once(request, make_plan, note)

    def _commit_once(
        self, request: LockRequest, make_plan: Callable[[], CommitPlan], note: Note
    ) -> PendingCommit | None:
        with self._target.lock(request) as guessed:
            pending = self._prepare(make_plan(), guessed, note)
            if pending is None:
                return None
            self._target.write(pending)
        self._previous = pending.moment
        if len(pending.writes) < BATCH_SIZE:
            for write in pending.writes:
                self._chain_ends.remember(write.snapshot)
        return pending

    def _lock_request(self, plan: CommitPlan) -> LockRequest:
        if len(plan.proposals) >= BATCH_SIZE:
            return LockRequest()
        entities = [proposal.entity for proposal in plan.proposals]
        guesses = self._chain_ends.guesses({*entities, *(plan.read or ())}) or self._chain_ends.guesses(
            entities
        )
        check = partial(self._read_unchanged, list(plan.proposals))
        # A rule may read anything, so no other commit must come between its verdict and the write.
        return LockRequest(None if self._validator else entities, guesses, check)

    def _read_unchanged(self, proposals: list[Proposal]) -> defaultdict[Term, set[Quad]]:
        """The entities as they are now. Raises ConflictError if any is not as the caller read it."""
        entities = frozenset(proposal.entity for proposal in proposals)
        present = by_subject(self._target.data().data(Scope(entities)) or ())
        _refuse_conflicts([p.entity for p in proposals if _has_changed(p, present[p.entity])])
        return present

    def _prepare(self, plan: CommitPlan, guessed: Collection[Quad], note: Note) -> PendingCommit | None:
        changes: Spool[_NetChange] = Spool()
        latest = BEGINNING
        only_read = set(plan.read or ())
        for batch in batches(plan.proposals):
            only_read.update(proposal.entity for proposal in batch)
            for change in self._net_changes(batch, guessed):
                changes.append(change)
                latest = max(latest, change.last.time)
                only_read.discard(change.entity)
        if not changes:
            return None

        try:
            read_by_rule = self._validate(changes)
        except OSError as error:
            raise _RuleError(error) from None
        if plan.read is None or read_by_rule is None:
            latest = max(latest, self._latest_among(None, guessed, plan.when))
        else:
            latest = max(latest, self._latest_among(only_read.union(read_by_rule), guessed, plan.when))
        tick = self._tick()
        has_forced_date = plan.when is not None or now() <= latest + tick
        moment = self._date(latest, tick, plan.when)

        writes: Spool[EntityWrite] = Spool()
        for change in changes:
            self._target.keep_lock()
            writes.append(_entity_write(change, moment, note))
        return PendingCommit(moment, note, writes, has_forced_date)

    def _net_changes(self, proposals: list[Proposal], guessed: Collection[Quad]) -> Iterator[_NetChange]:
        self._target.keep_lock()
        present = self._read_unchanged(proposals)
        speller = Speller(self._target.spelling())
        removed = {}
        kept: set[Quad] = set()
        additions: set[Quad] = set()
        for proposal in proposals:
            removed[proposal.entity] = proposal.removed & present[proposal.entity]
            remaining = present[proposal.entity] - proposal.removed
            kept |= remaining
            additions |= proposal.added - remaining
            if proposal.ensured:
                index = QuadIndex(speller, remaining)
                additions.update(quad for quad in proposal.ensured if not index.same_triple(quad))
        self._target.check(additions.union(*removed.values()))
        added = by_subject(self._target.as_stored(additions, kept))

        changed = {}
        for proposal in proposals:
            # A value that the store respells can turn out to be the very one that is removed.
            if removed[proposal.entity] != added[proposal.entity] or proposal.absorbs or proposal.erasure:
                changed[proposal.entity] = proposal
        duplicates = {proposal.absorbs for proposal in proposals if proposal.absorbs}
        ends = self._chain_ends.find(changed.keys() | duplicates, guessed)
        self._refuse_snapshots([entity for entity in changed if present[entity] and not ends[entity].number])
        for entity, proposal in changed.items():
            lost = removed[entity] - added[entity]
            gained = added[entity] - removed[entity]
            absorbed = None
            if proposal.absorbs:
                # A duplicate that has no snapshot gets a baseline in this commit.
                absorbed = names.SnapshotName(proposal.absorbs, ends[proposal.absorbs].number or 1)
            yield _NetChange(
                entity, lost, gained, len(present[entity]), ends[entity], absorbed, proposal.erasure
            )

    def _refuse_snapshots(self, untracked: list[Term]) -> None:
        """A snapshot under a name of its own can only be told from data by looking at its chain."""
        reader = ChainReader(self._target.data(), self._target.provenance(), self._zone)
        if snapshots := reader.snapshots_among(untracked):
            raise UsageError(f"<{min(snapshots)}> is provenance, and a recorder changes only the data")

    def _validate(self, changes: Iterable[_NetChange]) -> Collection[Term] | None:
        """Run the rule, if there is one. Returns the other entities that it read, or None for every entity."""
        if self._validator is None:
            return ()
        removed: set[Quad] = set()
        added: set[Quad] = set()
        changed = set()
        for change in changes:
            removed |= change.removed
            added |= change.added
            changed.add(change.entity)
        with self._target.keeping_lock():
            read = self._validator(removed, added)
        return None if read is None else set(read) - changed

    # Dates.

    def _latest_among(
        self, entities: Set[Term] | None, guessed: Collection[Quad], when: Moment | None
    ) -> Moment:
        """The last change to these entities, or to any. A change that the clock has passed may be left out."""
        if entities is not None and len(entities) < BATCH_SIZE:
            return self._chain_ends.latest_time(list(filter(is_iri, entities)), guessed)
        latest = BEGINNING
        for entity, moment in self._snapshots_from(now() if when is None else when):
            if entities is None or entity in entities:
                latest = max(latest, moment)
        return latest

    def _snapshots_from(self, start: Moment) -> list[tuple[Term, Moment]]:
        """The entity and the time of each snapshot that is dated at or after a moment. This searches them all."""
        times = RecordedTimes(self._zone)
        found = []
        with self._target.keeping_lock():
            for entity, snapshot, text in self._target.provenance().snapshot_times(
                start - 1, FOREVER - 1, _PAGE
            ):
                moment = times[text]
                # Data may use PROV too, and may well hold times that are still to come.
                if moment is not None and moment >= start and names.entity_in_name(snapshot):
                    found.append((entity, moment))
        return found

    def _tick(self) -> Moment:
        """The smallest step in time that the store holds exactly."""
        respell = self._target.provenance().storage().spelling.respell
        return 1 if respell and ".000001" in respell(_PRECISE_TIME) else _MILLISECOND

    def _date(self, latest: Moment, tick: Moment, when: Moment | None) -> Moment:
        """The time on the clock, unless the commit has to come later in order to follow `latest`."""
        if when is not None:
            return _given_date(when, latest, tick)
        clock = now()
        moment = max(clock, latest + 1)
        if clock <= self._previous <= clock + _SMALL_STEP:
            moment = max(moment, self._previous + 1)
        moment += -moment % tick
        if moment - clock <= _LONGEST_WAIT:
            if moment > clock:
                time.sleep(
                    (moment - clock) / SECOND
                )  # A view of now must see the commit as soon as it is made.
            return moment
        # Another commit may have been put after the same snapshot, and two with one time could share an id.
        taken = {taken for _, taken in self._snapshots_from(moment)}
        while moment in taken:
            moment += tick
        _log.warning(
            "This commit is dated %s, in the future, to follow a change that it rests on. Check the writers' clocks",
            to_text(to_datetime(moment)),
        )
        return moment


def _given_date(when: Moment, latest: Moment, tick: Moment) -> Moment:
    moment = when - when % tick
    if moment <= latest:
        raise UsageError(
            f"cannot record a change at {to_text(to_datetime(moment))}: "
            f"the history goes on to {to_text(to_datetime(latest))}"
        )
    return moment


def _has_changed(proposal: Proposal, present: Set[Quad]) -> bool:
    for scope, quads in proposal.readings:
        current = set(filter(scope.admits, present))
        if current != quads and _without_labels(current) != _without_labels(quads):
            return True
    return False


def _without_labels(quads: Iterable[Quad]) -> Counter[tuple[Term, ...]]:
    """A source may label the same blank node otherwise in each read."""
    return Counter(tuple("_:" if is_blank(term) else term for term in quad) for quad in quads)


def _refuse_conflicts(entities: list[Term]) -> None:
    if entities:
        listed = ", ".join(f"<{entity}>" for entity in sorted(entities)[:_CONFLICTS_NAMED])
        if len(entities) > _CONFLICTS_NAMED:
            listed += " and others"
        raise ConflictError(
            f"another writer changed {listed} in the meantime", tuple(map(URIRef, sorted(entities)))
        )


def _entity_write(change: _NetChange, moment: Moment, note: Note) -> EntityWrite:
    entity = change.entity
    end = ChainEnd(change.last.number, change.size, change.last.is_open)
    ends = {entity: end}
    recorded_removals = change.removed
    merges = {}
    erasures = {}
    if change.absorbed:
        ends[change.absorbed.entity] = ChainEnd(change.absorbed.number)
        merges[entity] = [change.absorbed.entity]
    if change.erasure:
        end.size -= len(change.removed)
        recorded_removals = set()
        erasures[entity] = change.erasure.predicates

    writer = ProvenanceWriter(ends)
    text = ""
    if change.size and not end.number:
        text += writer.write_baseline(entity, note.agent)
    changeset = Changeset(
        moment,
        map(to_entry, recorded_removals),
        map(to_entry, change.added),
        agent=note.agent,
        source=note.source,
        description=note.message,
        merges=merges,
        erasures=erasures,
    )
    text += "".join(writer.write(changeset))
    added = sorted(change.added)
    try:
        "".join([text, *map("".join, added)]).encode()
    except UnicodeEncodeError:
        raise UsageError(f"the change to {entity!r} holds text that is not Unicode") from None
    provenance = [read_line(line) for line in text.split("\n") if line]
    snapshot = names.snapshot_name(entity, end.number)
    return EntityWrite(entity, sorted(change.removed), added, snapshot, provenance, change.erasure)
