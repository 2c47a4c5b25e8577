"""Commits that no single update can hold, because they are large or their provenance is on another server.
A commit whose deletions have to be checked comes this way too, as one step, so that it can be taken back.
So does one that has `successors`.

The steps of such a commit are first stored beside the claims, and then a mark says that they are complete.
From then on the commit can be finished by anyone, since running a step twice does no harm. The provenance
goes first: a reader can tell that a snapshot is ahead of the data, but not that data is ahead of its snapshot.
An erasure goes the other way round, since an index reads an entity again only when it sees a new snapshot.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.claims import CLAIMS_GRAPH, JOURNAL, REGISTER
from rdflib_timetravel._ocdm.rivals import rival_groups
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Quad, is_typed, literal, text_of
from rdflib_timetravel._ocdm.vocabulary import NAMESPACE
from rdflib_timetravel._recorder.records import EntityWrite, PendingCommit
from rdflib_timetravel._recorder.spool import Spool
from rdflib_timetravel._recorder.targets.leases import Lease
from rdflib_timetravel._recorder.targets.updating import Updater, may_be_running, quad_block
from rdflib_timetravel._sources.sparql.connection import UpdateRejectedError, UpdateUnknownError

#: Holds what a recorder stores for the time of one commit, under subjects that start with its claim's name.
SCRATCH_GRAPH = NAMESPACE + "scratch/prov/"
_STEP = NAMESPACE + "step"
_CHARACTERS_PER_QUAD = 2000


class Step(NamedTuple):
    """One update of a commit."""

    #: Whether it holds only snapshots, and so goes to wherever those are kept.
    is_provenance: bool
    removed: list[Quad]
    added: list[Quad]

    def pack(self) -> str:
        return base64.b64encode(zlib.compress(json.dumps(self).encode(), 1)).decode()

    @classmethod
    def unpack(cls, text: str) -> "Step":
        is_provenance, removed, added = json.loads(zlib.decompress(base64.b64decode(text)))
        return cls(is_provenance, [tuple(quad) for quad in removed], [tuple(quad) for quad in added])


class Mark(NamedTuple):
    """Says that a journal is complete, and what is to be done with it."""

    steps: int
    #: Whether the provenance has an endpoint of its own.
    is_apart: bool
    #: If a server turned a step away, its position. The commit is then to be taken back.
    refused: int | None = None


def weight(quads: Iterable[Quad]) -> int:
    """The number of quads, with a long literal counting as many. Servers limit the length of an update too."""
    return sum(1 + len(value) // _CHARACTERS_PER_QUAD for _, _, value, _ in quads)


def successors(write: EntityWrite, spelling: Spelling) -> set[Quad]:
    """The added quads that take the place of a removed rival, such as `1.0` that of `1`.

    Given both in one request, Virtuoso brings the removed quad back instead. So these go in a later one.
    """
    return set().union(*rival_groups(write.removed + write.added, spelling)).intersection(write.added)


def steps_of(commit: PendingCommit, size: int, spelling: Spelling) -> Iterator[Step]:
    """Steps whose `weight` is about `size`. A snapshot is never split, and an entity only if it is heavier."""
    snapshots = (Step(True, [], write.provenance) for write in commit.writes if not write.erasure)
    yield from _merged(snapshots, size)
    changes = (step for write in commit.writes for step in _data_steps(write, size, spelling))
    yield from _merged(changes, size)
    late = (
        Step(False, [], [quad]) for write in commit.writes for quad in sorted(successors(write, spelling))
    )
    yield from _merged(late, size)
    yield from _merged((step for write in commit.writes for step in _erasure_steps(write)), size)


def _erasure_steps(write: EntityWrite) -> Iterator[Step]:
    if write.erasure:
        for old, new in zip(write.erasure.old_updates, write.erasure.new_updates, strict=True):
            yield Step(True, [old], [new])
        yield Step(True, [], write.provenance)


def _data_steps(write: EntityWrite, size: int, spelling: Spelling) -> Iterator[Step]:
    late = successors(write, spelling)
    added = [quad for quad in write.added if quad not in late]
    if weight(write.removed) + weight(added) <= size:
        yield Step(False, write.removed, added)
        return
    for quad in write.removed:
        yield Step(False, [quad], [])
    for quad in added:
        yield Step(False, [], [quad])


def _merged(steps: Iterable[Step], size: int) -> Iterator[Step]:
    """Join consecutive steps of one kind, up to a weight."""
    merged: Step | None = None
    held = 0
    for step in steps:
        needed = weight(step.removed) + weight(step.added)
        if merged is not None and held + needed > size:
            yield merged
            merged = None
        if merged is None:
            merged = Step(step.is_provenance, [], [])
            held = 0
        merged.removed.extend(step.removed)
        merged.added.extend(step.added)
        held += needed
    if merged is not None:
        yield merged


class Journal:
    """One commit's journal, in the hands of the recorder that holds `lease`."""

    def __init__(self, data: Updater, provenance: Updater, lease: Lease, identifier: str) -> None:
        self._data = data
        self._provenance = provenance
        self._lease = lease
        self._name = JOURNAL + identifier

    def commit(self, steps: Iterable[Step]) -> None:
        """Store the steps, and run them."""
        stored: Spool[str] = Spool()
        unsent: list[Quad] = []
        for step in steps:
            if unsent:
                self._change([], unsent)
            packed = step.pack()
            unsent = [(f"{self._name}:{len(stored)}", _STEP, literal(packed), SCRATCH_GRAPH)]
            stored.append(packed)
        mark = Mark(len(stored), self._data is not self._provenance)
        self._change([], [*unsent, self._quad(mark)])
        if refusal := self._run(mark, map(Step.unpack, stored)):
            raise refusal

    def finish(self, quad: Quad) -> None:
        """Finish the commit that has this mark, or finish taking it back."""
        _, _, value, _ = quad
        mark = Mark(*json.loads(text_of(value)))
        if mark.is_apart != (self._data is not self._provenance):
            place = "apart from" if mark.is_apart else "with"
            raise SourceError(
                f"{self._data.source.name} holds a half-made commit whose provenance is {place} the data; "
                "only a recorder that has it there can finish that"
            )
        if mark.refused is None:
            self._run(mark, map(self._stored_step, range(mark.steps)))
        else:
            self._take_back(mark)

    def discard(self, mark: Mark | None = None) -> None:
        """Delete the journal."""
        marks = quad_block([self._quad(mark)] if mark else [])
        rows = f"GRAPH <{SCRATCH_GRAPH}> {{ ?s ?p ?o }}"
        own = f'FILTER(STRSTARTS(STR(?s), "{self._name}"))'
        self._lease.send(
            f"DELETE {{ {marks} {rows} }} WHERE {{ {quad_block([self._lease.guard])} {rows} {own} }}"
        )

    def _run(self, mark: Mark, steps: Iterable[Step]) -> SourceError | None:
        """Returns the server's refusal, if the commit had to be taken back."""
        for position, step in enumerate(steps):
            if refusal := self._try(step) or self._data.undeleted(step.removed):
                refused = mark._replace(refused=position)
                self._change([self._quad(mark)], [self._quad(refused)])
                self._take_back(refused)
                return refusal
        self.discard(mark)
        return None

    def _take_back(self, mark: Mark) -> None:
        # An earlier recorder may have got further than the one that was refused, so every step is taken back.
        for position in reversed(range(mark.steps)):
            step = self._stored_step(position)
            refusal = self._try(self._inverse(step))
            if refusal and position < (mark.refused or 0):
                raise refusal
        self.discard(mark)

    def _inverse(self, step: Step) -> Step:
        """The step that takes back another, whether or not that one has run."""
        source = self._data.source
        if step.is_provenance or source.storage().spelling.rival_key is None:
            return Step(step.is_provenance, step.added, step.removed)
        # Deleting a value that never arrived would delete the rival that it was to replace.
        subjects = frozenset(subject for subject, _, _, _ in step.added)
        stored = set(source.data(Scope(subjects)) or ())
        arrived = [quad for quad in step.added if quad in stored or not is_typed(quad[2])]
        return Step(False, arrived, step.removed)

    def _try(self, step: Step) -> SourceError | None:
        """Run a step. Returns the server's refusal, if it gave one."""
        if not (step.removed or step.added):
            return None
        if step.is_provenance and self._provenance is not self._data:
            update = self._provenance.operation(step.removed, step.added, None)
            send = self._provenance.send
        else:
            update = self._data.operation(step.removed, step.added, self._lease.guard)
            send = self._lease.send
        self._lease.keep(len(update))
        try:
            send(update)
        except (UpdateRejectedError, UpdateUnknownError) as error:
            if error.reply is None or may_be_running(error):
                raise
            return error
        return None

    def _change(self, removed: list[Quad], added: list[Quad]) -> None:
        self._lease.send(self._data.operation(removed, added, self._lease.guard))

    def _quad(self, mark: Mark) -> Quad:
        return REGISTER, self._name, literal(json.dumps(mark)), CLAIMS_GRAPH

    def _stored_step(self, position: int) -> Step:
        self._lease.keep()
        for _, _, value, _ in self._data.source.lookup(Scope(frozenset([f"{self._name}:{position}"]), _STEP)):
            return Step.unpack(text_of(value))
        raise SourceError(
            f"{self._data.source.name} has lost step {position} of the half-made commit <{self._name}>"
        )
