"""A SPARQL endpoint as a target."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import UTC
from functools import partial
from itertools import chain
from typing import NamedTuple

from rdflib.plugins.stores.sparqlstore import SPARQLStore

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.claims import JOURNAL
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Quad, Term, is_typed, literal, spell, text_of
from rdflib_timetravel._ocdm.times import Moment, recorded_moment
from rdflib_timetravel._ocdm.vocabulary import NAMESPACE
from rdflib_timetravel._recorder.records import LockRequest, PendingCommit
from rdflib_timetravel._recorder.targets import trial
from rdflib_timetravel._recorder.targets.journal import (
    SCRATCH_GRAPH,
    Journal,
    Step,
    steps_of,
    successors,
    weight,
)
from rdflib_timetravel._recorder.targets.leases import Lease, Watch
from rdflib_timetravel._recorder.targets.target import Target, outcome_error
from rdflib_timetravel._recorder.targets.turns import Turns, clear_scratch
from rdflib_timetravel._recorder.targets.updating import Updater, may_be_running, quad_block
from rdflib_timetravel._sources.source import Source
from rdflib_timetravel._sources.sparql.endpoint import connection_of
from rdflib_timetravel._sources.sparql.graph_patterns import scope_patterns
from rdflib_timetravel._sources.sparql.select import SelectQuery


class _Limits(NamedTuple):
    #: The greatest `weight`, snapshots included, of a commit that is sent as one update.
    whole: int
    #: The weight of each update of a larger commit.
    step: int


# Virtuoso takes quadratic time over an update, and refuses one of about 2,000 quads or of 10 MB.
_CAREFUL_LIMITS = _Limits(whole=1000, step=200)
_ROOMY_LIMITS = _Limits(whole=250_000, step=5000)
#: The most characters in a commit that is sent as one update. Oxigraph refuses a body of 128 MB.
_LONGEST_UPDATE = 40_000_000
_RECEIPT = NAMESPACE + "receipt"


class EndpointTarget(Target):
    """A commit is one guarded update if it can be, and goes through a journal if not."""

    def __init__(
        self,
        data: SPARQLStore,
        provenance: SPARQLStore,
        claim_seconds: float,
        *,
        typed_strings: bool,
        dry_run: bool,
    ) -> None:
        self._data = Updater(connection_of(data), typed_strings=typed_strings)
        self._provenance = self._data
        if connection_of(provenance).identity != self._data.connection.identity:
            self._provenance = Updater(connection_of(provenance))
        self._turns = Turns(self._data, self._provenance, claim_seconds)
        self._lease: Lease | None = None
        self._needs_recovery = not dry_run
        self._has_written = False
        self.name = self._data.source.name

    def data(self) -> Source:
        return self._data.source

    def provenance(self) -> Source:
        return self._provenance.source

    def stored_provenance(self, scope: Scope) -> Iterator[Quad]:
        server = self._provenance.source.server
        for pattern in scope_patterns(scope):
            rows = server.results.all(SelectQuery(("s", "p", "o", "g"), server.layout.quads(pattern, None)))
            quads = {
                (row["s"], row.get("p", scope.predicate or ""), row["o"], row.get("g", "")) for row in rows
            }
            yield from server.layout.stored(quads)

    def recover(self) -> None:
        # Later calls need not ask: every commit reads the claims anyway.
        if self._needs_recovery:
            for updater in (self._data, self._provenance):
                if not updater.source.server.layout.has_named_graphs:
                    raise UsageError(f"{updater.source.name} has no named graphs, which a recorder needs")
            self._learn_spelling()
            register = Watch(self._data).read()
            if register.journals:
                self._turns.outlast(register.journals.keys())
            self._needs_recovery = False

    @contextmanager
    def lock(self, request: LockRequest) -> Iterator[list[Quad]]:
        # Unless a query sees one state of the store, it could read the snapshots before another recorder's
        # commit and the claims after it.
        in_one_read = self._provenance is self._data and self._data.source.server.dialect.atomic
        if self._provenance is not self._data and not self._has_written:
            self._check_provenance_url()
        with_claims = request.snapshots if in_one_read else frozenset()
        self._lease, register = self._turns.take(request._replace(snapshots=with_claims))
        try:
            yield register.others if in_one_read else list(self.provenance().lookup(Scope(request.snapshots)))
        finally:
            if self._lease:
                self._lease.withdraw()
                self._lease = None

    def keep_lock(self) -> None:
        if self._lease:
            self._lease.keep()

    def keeping_lock(self) -> AbstractContextManager[None]:
        return self._lease.kept() if self._lease else nullcontext()

    def clear_scratch(self) -> None:
        if self._lease:
            clear_scratch(self._lease)

    def check(self, changed: Set[Quad]) -> None:
        server = self._data.source.server
        for subject, predicate, value, graph in changed:
            if not graph and not server.layout.has_default_graph:
                raise UsageError(
                    f"{self.name} keeps every triple in a named graph: give the recorder a `graph`"
                )
            if server.dialect.is_system_graph(graph):
                raise UsageError(f"<{graph}> is one of the server's own graphs, and no part of the data")
            if not server.dialect.updates.can_update(value):
                raise UsageError(
                    f"no SPARQL Update can insert or delete {spell(value)} on {self.name}, "
                    f"so <{subject}> <{predicate}> cannot be changed"
                )

    def as_stored(self, added: Set[Quad], kept: Set[Quad]) -> Set[Quad]:
        if self._lease is None:  # This is a dry run.
            return added
        return trial.as_stored(self._data, self._lease, added, kept)

    def write(self, commit: PendingCommit) -> None:
        self._refuse_long_terms(commit)
        first = next(iter(commit.writes))
        evidence = [quad for quad in first.provenance if quad[0] == first.snapshot]
        receipts = []
        if commit.has_forced_date:
            # If our claim expired, a rival could write the very same snapshot. This quad tells ours from that.
            receipt = literal(secrets.token_hex(8))
            receipts.append((first.snapshot, _RECEIPT, receipt, first.entity + names.PROVENANCE_GRAPH_END))
        self._write(partial(self._send_commit, commit, receipts), evidence + receipts)

    def _refuse_long_terms(self, commit: PendingCommit) -> None:
        """Each value that a commit writes stands in a snapshot's update too, unless its entity is new."""
        limits = [updater.habits.longest_term for updater in (self._data, self._provenance)]
        most = min(filter(None, limits), default=None)
        if most is None:
            return
        for write in commit.writes:
            for _, _, value, _ in chain(write.provenance, write.added):
                if 4 * len(value) > most and len(value.encode()) > most:
                    raise SourceError(
                        f"cannot record the change to <{write.entity}>: the server takes no value or update "
                        f"of more than {most:,} bytes"
                    )

    def write_provenance(self, removed: Iterable[Quad], added: Iterable[Quad]) -> None:
        step = Step(True, list(removed), list(added))
        self._write(partial(self._send_step, step), step.added)

    def _write(self, send: Callable[[Lease], None], evidence: list[Quad]) -> None:
        """`evidence` is some provenance that the store holds if, and only if, `send` has taken effect."""
        # From here on, a claim is withdrawn only when it is certain that none of its updates is running.
        lease, self._lease = self._lease, None
        assert lease is not None
        self._needs_recovery = True
        try:
            send(lease)
        except SourceError as error:
            self._find_out(evidence, lease, error)
        self._needs_recovery = False
        self._has_written = True

    def _send_commit(self, commit: PendingCommit, receipts: list[Quad], lease: Lease) -> None:
        is_roomy = all(updater.source.server.dialect.atomic for updater in (self._data, self._provenance))
        limits = _ROOMY_LIMITS if is_roomy else _CAREFUL_LIMITS
        spelling = self.spelling()
        whole = _whole(commit, limits.whole, spelling) if self._provenance is self._data else None
        if whole:
            self._send_step(whole._replace(added=whole.added + receipts), lease)
            return
        last_steps = [Step(True, [], receipts)] if receipts else []
        self._send_journal(chain(steps_of(commit, limits.step, spelling), last_steps), lease)

    def _send_step(self, step: Step, lease: Lease) -> None:
        if self._provenance is not self._data or self._data.doubtful(step.removed):
            self._send_journal([step], lease)
            return
        # The claim is renewed first, so that the update can remove the renewal along with the rest.
        lease.keep(_characters(step.removed + step.added))
        lease.send_as_is(self._data.operation([*step.removed, *lease.quads], step.added, lease.guard))

    def _send_journal(self, steps: Iterable[Step], lease: Lease) -> None:
        Journal(self._data, self._provenance, lease, lease.identifier).commit(steps)
        lease.withdraw()

    def _find_out(self, evidence: list[Quad], lease: Lease, error: SourceError) -> None:
        """After a fault, wait until the commit is whole or absent. Raises SourceError unless it is whole."""
        try:
            if not may_be_running(error):
                lease.withdraw()
            self._turns.outlast([lease.identifier])
            if self._has_scratch(lease):
                self._turns.clear_up()
            is_made = self._holds(evidence)
        except SourceError as second:
            raise outcome_error(
                f"{error}; whether the commit was made is not known, since {second}. The next recorder "
                "will make it whole or absent: look at the history before trying again",
                written=None,
            ) from error
        if not is_made:
            self._needs_recovery = False
            raise SourceError(str(error)) from error

    def _has_scratch(self, lease: Lease) -> bool:
        """Whether the first step of a journal is there, though its mark never came."""
        return bool(list(self.data().lookup(Scope(frozenset([f"{JOURNAL}{lease.identifier}:0"])))))

    def _holds(self, evidence: list[Quad]) -> bool:
        subjects = frozenset(subject for subject, _, _, _ in evidence)
        return _facts(evidence) <= _facts(self.provenance().lookup(Scope(subjects)))

    def _check_provenance_url(self) -> None:
        """Reading a claim back shows that the data's two URLs belong together. This does so for the provenance."""
        with _probe_in(self._provenance) as subject:
            is_shown = bool(list(self.provenance().lookup(Scope(frozenset([subject])))))
        if not is_shown:
            raise self._provenance.unrelated_urls()

    def _learn_spelling(self) -> None:
        """An empty Fuseki or unknown server does not show its habits, so it is given a triple for a moment."""
        source = self._data.source
        if source.server.dialect.is_settled or self.spelling().respell is not None:
            return
        with _probe_in(self._data):
            source.refresh()
            source.storage()


@contextmanager
def _probe_in(updater: Updater) -> Iterator[Term]:
    """Store a triple that no reader shows while the block runs, and yield its subject."""
    subject = f"{NAMESPACE}probe:{secrets.token_hex(16)}"
    probe = (subject, subject, subject, SCRATCH_GRAPH)
    try:
        updater.send_harmless(updater.operation([], [probe], None))
        yield subject
    finally:
        with suppress(SourceError):
            updater.send(f"DELETE DATA {{ {quad_block([probe])} }}")


def _whole(commit: PendingCommit, limit: int, spelling: Spelling) -> Step | None:
    """A commit as one step, or None if one update cannot hold it."""
    removed: list[Quad] = []
    added: list[Quad] = []
    total = characters = 0
    for write in commit.writes:
        old = list(write.removed)
        new = write.provenance + write.added
        if write.erasure:
            old += write.erasure.old_updates
            new += write.erasure.new_updates
        removed += old
        added += new
        quads = old + new
        total += weight(quads)
        characters += _characters(quads)
        if total > limit or characters > _LONGEST_UPDATE or successors(write, spelling):
            return None
    return Step(False, removed, added)


def _facts(provenance: Iterable[Quad]) -> set[tuple[Term, Term, Term | Moment | None]]:
    """What some provenance says, however a server spells its times. Updates are left out: erasures change them."""
    facts: set[tuple[Term, Term, Term | Moment | None]] = set()
    for subject, predicate, value, _ in provenance:
        if is_typed(value):
            facts.add((subject, predicate, recorded_moment(text_of(value), UTC)))
        elif predicate != names.HAS_UPDATE:
            facts.add((subject, predicate, value))
    return facts


def _characters(quads: list[Quad]) -> int:
    return sum(len(subject) + len(predicate) + len(value) for subject, predicate, value, _ in quads)
