"""From proposals to a commit: lock, read again, check for conflicts, date, write."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Set
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from rdflib import URIRef

from rdflib_timetravel._errors import ConflictError, UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.entries import to_entry
from rdflib_timetravel._ocdm.nquads import read_line
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import XSD, Quad, Term, by_subject, is_blank, literal
from rdflib_timetravel._ocdm.times import BEGINNING, SECOND, Moment, to_datetime, to_text
from rdflib_timetravel._ocdm.writer import ChainEnd, Changeset, ProvenanceWriter
from rdflib_timetravel._recorder.chain_ends import ChainEndFinder, LastSnapshot
from rdflib_timetravel._recorder.records import (
    EntityWrite,
    LockRequest,
    Note,
    PendingCommit,
    Proposal,
)
from rdflib_timetravel._recorder.spellings import QuadIndex, Speller
from rdflib_timetravel._recorder.spool import BATCH_SIZE, Spool, batches
from rdflib_timetravel._recorder.targets.base import Target
from rdflib_timetravel._timelines.chains import ChainReader
from rdflib_timetravel._timelines.freshness import now

_MILLISECOND = SECOND // 1000
_PRECISE_TIME = literal("2001-01-01T00:00:00.000001Z", XSD + "dateTime")
_CONFLICTS_NAMED = 5


class _NetChange(NamedTuple):
    """What a proposal comes to, given the entity as it is."""

    entity: Term
    removed: set[Quad]
    added: set[Quad]
    #: How many quads the entity has before the change.
    size: int
    last: LastSnapshot


class Committer:
    """Makes the commits of one recorder, one at a time."""

    def __init__(self, target: Target, zone: tzinfo) -> None:
        self._target = target
        self._zone = zone
        self._chain_ends = ChainEndFinder(target, zone)
        self._latest = BEGINNING
        self._lock = threading.Lock()

    def commit(
        self, proposals: list[Proposal] | Spool[Proposal], note: Note, when: Moment | None, *, dry_run: bool
    ) -> PendingCommit | None:
        """Write the proposals as one commit. The result is None if they change nothing."""
        if not proposals:
            return None
        with self._lock:
            if dry_run:
                return self._prepare(proposals, [], note, when)
            request = self._lock_request(proposals)
            with self._target.lock(request) as guessed:
                pending = self._prepare(proposals, guessed, note, when)
                if pending is None:
                    return None
                self._target.write(pending)
            self._latest = max(self._latest, pending.moment)
            if request.entities:
                for write in pending.writes:
                    self._chain_ends.remember(write.snapshot)
            return pending

    def _lock_request(self, proposals: list[Proposal] | Spool[Proposal]) -> LockRequest:
        if len(proposals) >= BATCH_SIZE:
            return LockRequest()
        entities = [proposal.entity for proposal in proposals]
        check = partial(self._read_unchanged, list(proposals))
        return LockRequest(entities, self._chain_ends.guesses(entities), check)

    def _read_unchanged(self, proposals: list[Proposal]) -> defaultdict[Term, set[Quad]]:
        """The entities as they are now. Raises ConflictError if any is not as the caller read it."""
        entities = frozenset(proposal.entity for proposal in proposals)
        present = by_subject(self._target.data().data(Scope(entities)) or ())
        _refuse_conflicts([p.entity for p in proposals if _has_changed(p, present[p.entity])])
        return present

    def _prepare(
        self, proposals: Iterable[Proposal], guessed: Collection[Quad], note: Note, when: Moment | None
    ) -> PendingCommit | None:
        changes: Spool[_NetChange] = Spool()
        latest = BEGINNING
        for batch in batches(proposals):
            for change in self._net_changes(batch, guessed):
                changes.append(change)
                latest = max(latest, change.last.time)
        if not changes:
            return None
        moment = self._date(latest, when)
        writes: Spool[EntityWrite] = Spool()
        for change in changes:
            self._target.keep_lock()
            writes.append(_entity_write(change, moment, note))
        return PendingCommit(moment, note, writes)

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

        # A value that the store respells can turn out to be the very one that is removed.
        changed = [entity for entity in removed if removed[entity] != added[entity]]
        ends = self._chain_ends.find(changed, guessed)
        self._refuse_snapshots([entity for entity in changed if present[entity] and not ends[entity].number])
        for entity in changed:
            lost = removed[entity] - added[entity]
            gained = added[entity] - removed[entity]
            yield _NetChange(entity, lost, gained, len(present[entity]), ends[entity])

    def _refuse_snapshots(self, untracked: list[Term]) -> None:
        """A snapshot under a name of its own can only be told from data by looking at its chain."""
        reader = ChainReader(self._target.data(), self._target.provenance(), self._zone)
        if snapshots := reader.snapshots_among(untracked):
            raise UsageError(f"<{min(snapshots)}> is provenance, and a recorder changes only the data")

    def _date(self, latest: Moment, when: Moment | None) -> Moment:
        """A time after `latest` that the store can hold exactly. It is also after this recorder's last."""
        respell = self._target.provenance().storage().spelling.respell
        tick = 1 if respell and ".000001" in respell(_PRECISE_TIME) else _MILLISECOND
        if when is not None:
            moment = when - when % tick
            if moment <= latest:
                raise UsageError(
                    f"cannot record a change at {to_text(to_datetime(moment))}: "
                    f"the history goes on to {to_text(to_datetime(latest))}"
                )
            return moment
        moment = max(now(), latest + 1, self._latest + 1)
        moment += -moment % tick
        if 0 < (early := moment - now()) <= 2 * tick:
            time.sleep(early / SECOND)  # A view of now must see the commit as soon as it is made.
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
            f"another writer changed {listed} in the meantime; nothing was written",
            tuple(map(URIRef, sorted(entities))),
        )


def _entity_write(change: _NetChange, moment: Moment, note: Note) -> EntityWrite:
    end = ChainEnd(change.last.number, change.size, change.last.is_open)
    writer = ProvenanceWriter({change.entity: end})
    text = ""
    if change.size and not end.number:
        text += writer.write_baseline(change.entity, note.agent)
    changeset = Changeset(
        moment,
        map(to_entry, change.removed),
        map(to_entry, change.added),
        agent=note.agent,
        source=note.source,
        description=note.message,
    )
    text += "".join(writer.write(changeset))
    provenance = [read_line(line) for line in text.split("\n") if line]
    added = sorted(change.added)
    try:
        "".join([text, *map("".join, added)]).encode()
    except UnicodeEncodeError:
        raise UsageError(f"the change to {change.entity!r} holds text that is not Unicode") from None
    snapshot = names.snapshot_name(change.entity, end.number)
    return EntityWrite(change.entity, sorted(change.removed), added, snapshot, provenance)
