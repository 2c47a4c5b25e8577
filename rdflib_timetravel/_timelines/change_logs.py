"""Reading change logs from the sources.

**Every read takes the data first and the provenance second.** A commit between the two is then in the
provenance, and is undone like any other. In the other order it would be in the data alone, and would seem
always to have held. The one exception is a server that gives both from one state of its store.
"""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from itertools import chain as concatenate
from itertools import islice
from typing import NamedTuple, TypeVar

from rdflib_timetravel._ocdm.chain import Chain
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.reconstruction import Reconstructed, Reconstruction
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, by_subject, is_iri
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._sources.source import Source
from rdflib_timetravel._timelines.activities import attribute_snapshots
from rdflib_timetravel._timelines.batching import next_batch_size
from rdflib_timetravel._timelines.chains import ChainReader
from rdflib_timetravel._timelines.distinct import distinct
from rdflib_timetravel._timelines.freshness import now
from rdflib_timetravel._timelines.options import Settings

_MOST_REREADS = 3
_FIRST_BATCH = 17
# For so few entities, a second request at the same time saves less than it costs.
_FEW_OUTLINES = 99
# With no request to save, a small batch is the quickest: it is freed before the garbage collector looks at it twice.
_LARGEST_LOCAL_BATCH = 32
_T = TypeVar("_T")


class Reading(NamedTuple):
    """What one read of a scope found."""

    #: A log holds at least what bears on the scope. That of a damaged entity is whole.
    logs: list[ChangeLog]
    #: Damage in other entities, which may hide matches.
    other_damage: list[Damage]
    #: Whether a commit arrived after the data had been read, so that it may show only in part.
    met_a_commit: bool = False


class _Joined(NamedTuple):
    logs: list[ChangeLog]
    #: The time of the earliest snapshot whose change reached the data only after that was first read.
    earliest_race: Moment


class ChangeLogReader:
    """Joins a data source and a provenance source. It keeps nothing that it reads."""

    def __init__(
        self, data: Source, provenance: Source, settings: Settings, *, stored_spelling: bool = False
    ) -> None:
        self.data = data
        self.provenance = provenance
        self.chains = ChainReader(data, provenance, settings.timezone, may_be_new=settings.may_be_new)
        self.live = data.live or provenance.live
        self._settings = settings
        self._stored_spelling = stored_spelling

    def refresh(self) -> None:
        self.chains.refresh()
        self.data.refresh()
        if self.provenance is not self.data:
            self.provenance.refresh()

    def close(self) -> None:
        self.data.close()
        self.provenance.close()

    def read(self, scope: Scope) -> Reading | None:
        """The logs of the scope's subjects, or of all that ever matched it if it names none.

        The result is None if it names none, and has more than about a page of quads or of updates.
        """
        if scope.subjects is None:
            return self._search(scope)
        present, chains = self._present_of(scope)
        if chains is None:
            chains = self._chains_of(scope)
        return Reading(self._logs(scope, present, chains, with_metadata=False).logs, [])

    def whole_logs(self, entities: Iterable[Term]) -> Iterator[ChangeLog]:
        """The entities' logs with all their metadata, read a batch at a time."""
        remaining = iter(entities)
        size = _FIRST_BATCH
        while batch := list(islice(remaining, size)):
            scope = Scope(frozenset(batch))
            present, chains = self._present_of(scope)
            if chains is None:
                chains = self.chains.chains(batch, None)
            logs = self._logs(scope, present, chains, with_metadata=True).logs
            weight = sum(len(log.present) + len(log.changes) for log in logs)
            size = next_batch_size(size, weight, self._settings.page)
            if not (self.data.remote or self.provenance.remote):
                size = min(size, _LARGEST_LOCAL_BATCH)
            yield from logs

    def subjects(self, scope: Scope) -> Iterator[Term]:
        """Every subject that may ever have matched, once each."""
        self.chains.verify()
        page = self._settings.page

        def past_subjects() -> Iterator[Term]:
            # This is a generator so that the provenance is not asked until the data has been read.
            yield from self.provenance.updated_entities(scope, page)

        return distinct(concatenate(self.data.subjects(scope, page), past_subjects()), page)

    def _present_of(self, scope: Scope) -> tuple[dict[Term, set[Quad]], dict[Term, Chain] | None]:
        """The data of the scope's subjects, and their whole chains if those came in the same reply."""
        subjects = scope.subjects or frozenset()
        if not (len(subjects) == 1 and scope.has_whole_entities and self.provenance is self.data):
            return by_subject(self.data.data(scope) or ()), None
        quads, snapshots = self.data.entity(min(subjects))
        if snapshots is None:
            return by_subject(quads), None
        return by_subject(quads), self.chains.chains_from(subjects, snapshots)

    def _chains_of(self, scope: Scope) -> dict[Term, Chain]:
        """The chains of the scope's subjects. A server sends less if it picks the updates that matter."""
        subjects = sorted(scope.subjects or ())
        if not (self.provenance.remote and scope.needles()):
            return self.chains.chains(subjects, scope)
        outlines = self.provenance.outlines(subjects)
        changed = frozenset(entity for entity, times in outlines.items() if len(times) > 1)
        updates = self.provenance.updates(scope.about(changed)) or ()
        return self.chains.chains_from_outlines(subjects, outlines, updates, scope)

    def _search(self, scope: Scope) -> Reading | None:
        """Read a scope with no subjects.

        A commit that arrives after the data has been read shows in the entities that it changes, but not in those
        that it creates, since a creation has no update. If a view that exists already can see that commit, it
        would see only a part of it. So the scope is then read again.
        """
        began = now()
        for _ in range(_MOST_REREADS):
            reading, earliest_race = self._search_once(scope)
            if earliest_race > began:
                break
        return reading

    def _search_once(self, scope: Scope) -> tuple[Reading | None, Moment]:
        """Read the entities that match now and those whose updates mention the scope. See `_Joined` for the time."""
        quads = self.data.data(scope, self._settings.page)
        if quads is None:
            return None, FOREVER
        present = by_subject(quads)

        # The data has been read, so the provenance can follow. The search of the updates usually takes longer
        # than all the rest, which therefore runs beside it.
        search = partial(self.provenance.updates, scope, self._settings.page)
        with started(search, in_thread=self.provenance.remote) as found_updates:
            outlines = self._outlines(list(present))
            lost = self.chains.lost_updates()
            updates = found_updates()
        if updates is None:
            return None, FOREVER

        former = {update.entity for update in updates if is_iri(update.entity)} - present.keys()
        outlines |= self._outlines(list(former))
        chains = self.chains.chains_from_outlines(sorted({*present, *former}), outlines, updates, scope)
        other_damage = [damage for damage in lost if damage.entity not in chains]
        logs, earliest_race = self._logs(scope, present, chains, with_metadata=False)
        return Reading(logs, other_damage, earliest_race < FOREVER), earliest_race

    def _outlines(self, entities: list[Term]) -> dict[Term, list[str]]:
        """Outlines keep a server busy for longer than they keep us, so many are asked for in two halves at once."""
        if not self.provenance.remote or len(entities) <= _FEW_OUTLINES:
            return self.provenance.outlines(entities)
        half = len(entities) // 2
        with started(partial(self.provenance.outlines, entities[half:]), in_thread=True) as second_half:
            return self.provenance.outlines(entities[:half]) | second_half()

    def _logs(
        self, scope: Scope, present: dict[Term, set[Quad]], chains: dict[Term, Chain], *, with_metadata: bool
    ) -> _Joined:
        """Join what was read of the data and of the provenance."""
        is_dated = any(chain.times and chain.times[-1] > BEGINNING for chain in chains.values())
        self.chains.verify(seen_snapshot=is_dated)
        untracked = [subject for subject in present if not chains[subject].snapshots]
        for snapshot in self.chains.snapshots_among(untracked):
            del present[snapshot]

        reconstruction = self._reconstruction(scope, chains.values(), with_metadata=with_metadata)
        found = {}
        doubtful = set()
        for entity, chain in chains.items():
            log, unconfirmed = found[entity] = reconstruction.change_log(chain, present.get(entity, ()))
            # Damage is judged on the whole entity, so that a warning does not depend on what was read.
            if (self.live and unconfirmed) or (log.damage and not scope.has_whole_entities):
                doubtful.add(entity)
        suspects = {entity: found[entity].unconfirmed for entity in doubtful}
        for _ in range(_MOST_REREADS):
            if doubtful:
                doubtful = self._read_again(doubtful, found, with_metadata=with_metadata)

        races = []
        for entity, snapshots in suspects.items():
            confirmed = snapshots - found[entity].unconfirmed
            races += [change.time for change in found[entity].log.changes if change.snapshot in confirmed]
        return _Joined([reconstructed.log for reconstructed in found.values()], min(races, default=FOREVER))

    def _read_again(
        self, entities: set[Term], found: dict[Term, Reconstructed], *, with_metadata: bool
    ) -> set[Term]:
        """Replace the entities' logs by whole, newer ones. Returns the entities that are still in doubt.

        A write between the two reads can look like damage. But whatever the provenance held last time is in
        the data by now, so only the snapshots that are new can be racing.
        """
        scope = Scope(frozenset(entities))
        present = by_subject(self.data.data(scope) or ())
        chains = self.chains.chains(entities, None if with_metadata else scope)
        reconstruction = self._reconstruction(scope, chains.values(), with_metadata=with_metadata)
        doubtful = set()
        for entity, chain in chains.items():
            racing: set[Term] = set()
            if self.live:
                known = {change.snapshot for change in found[entity].log.changes}
                racing = {snapshot.name for snapshot in chain.snapshots} - known
            found[entity] = reconstruction.change_log(chain, present.get(entity, ()), racing)
            if not racing.isdisjoint(found[entity].unconfirmed):
                doubtful.add(entity)
        return doubtful

    def _reconstruction(
        self, scope: Scope, chains: Collection[Chain], *, with_metadata: bool
    ) -> Reconstruction:
        absorbed: set[Term] = set()
        if with_metadata:
            attribute_snapshots(chains, self.provenance)
            for chain in chains:
                for snapshot in chain.snapshots:
                    absorbed.update(chain.foreign_parents(snapshot))
        return Reconstruction(
            scope,
            self.data.storage(),
            keep_untracked=self._settings.untracked == "keep",
            live=self.live,
            owners=self.chains.owners(absorbed),
            stored_spelling=self._stored_spelling,
        )


@contextmanager
def started(read: Callable[[], _T], *, in_thread: bool) -> Iterator[Callable[[], _T]]:
    """Yield a function that gives a read's result. With `in_thread` the read runs while the block does.

    Only Ctrl-C leaves the block before the read has ended. A ThreadPoolExecutor would wait even then,
    for as long as a server hangs.
    """
    if not in_thread:
        yield read
        return
    future: Future[_T] = Future()

    def run() -> None:
        try:
            future.set_result(read())
        except BaseException as error:  # noqa: BLE001 - It is raised again in the caller's thread.
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield future.result
    except Exception:
        thread.join()
        raise
    thread.join()
