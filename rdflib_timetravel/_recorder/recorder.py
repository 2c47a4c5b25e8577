"""The recorder's public face."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import tzinfo
from functools import partial
from typing import Any, TypeAlias

import rdflib
from rdflib import URIRef
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore
from rdflib.term import Node

from rdflib_timetravel._archive import results
from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._errors import SourceError, TimeTravelError, UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.commit_ids import commit_id
from rdflib_timetravel._ocdm.skolem import is_skolem, to_skolem
from rdflib_timetravel._ocdm.snapshots import RecordedTimes
from rdflib_timetravel._ocdm.tags import check_tag_name
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, iri_argument, optional_iri, to_node
from rdflib_timetravel._ocdm.times import FOREVER, Moment, When, to_datetime, to_moment, to_text
from rdflib_timetravel._recorder import curating, full_copies, undoing
from rdflib_timetravel._recorder.committing import Committer
from rdflib_timetravel._recorder.draft import Draft, refuse_provenance
from rdflib_timetravel._recorder.draft_store import graph_of
from rdflib_timetravel._recorder.erasing import Eraser
from rdflib_timetravel._recorder.records import CommitPlan, Note, PendingCommit
from rdflib_timetravel._recorder.sparql_update import DraftUpdater
from rdflib_timetravel._recorder.spellings import term_of
from rdflib_timetravel._recorder.targets.choosing import open_target
from rdflib_timetravel._recorder.targets.target import outcome_error
from rdflib_timetravel._recorder.transactions import Drafting, Edit, RecordingGraph, RecordingStore
from rdflib_timetravel._sources.resolve import SourceLike
from rdflib_timetravel._sources.sparql.endpoint import Endpoint
from rdflib_timetravel._timelines.freshness import now
from rdflib_timetravel._timelines.options import Engine, Settings
from rdflib_timetravel._timelines.ties import messages_among

Writable: TypeAlias = Endpoint | SPARQLUpdateStore | rdflib.Dataset | FilePath
Rule: TypeAlias = Callable[[rdflib.Graph, results.Delta], object]

_NOTHING_WRITTEN = "; nothing was written"
_log = logging.getLogger("rdflib_timetravel")


@contextmanager
def _telling_the_outcome() -> Iterator[None]:
    """Have each of our errors say that nothing was written, unless it says otherwise already."""
    try:
        yield
    except TimeTravelError as error:
        says_otherwise = isinstance(error, SourceError) and error.written is not False
        if not says_otherwise and not str(error).endswith(_NOTHING_WRITTEN):
            error.args = (f"{error}{_NOTHING_WRITTEN}",)
        raise


class Recorder:
    """Changes a store's data, and records each change as a commit in OCDM. It is safe across threads.

    Each method gives back the `Commit` that it made, or None if nothing changed. Each takes a `message`, the
    IRI of a `source`, and an `agent` in place of the recorder's. If another writer got in between, it raises
    `ConflictError` and writes nothing.

    Args:
        data: An `Endpoint` with an `update_url`, a `SPARQLUpdateStore`, an rdflib `Dataset`, or the path of an
            N-Quads file, which is made if it is absent.
        provenance: Where the snapshots go, if not with the data. It must be of the same kind.
        agent: The IRI of who makes the changes.
        graph: The graph for triples that have none. Without it, an edit puts a new triple with its entity's
            others if those are in one graph, and all else goes to the default graph.
        timezone: For times without a zone.
        claim_seconds: On an endpoint, how long other recorders wait for this one if it falls silent.
        typed_strings: On an endpoint, write "x" as "x"^^xsd:string, as oc_ocdm does.
        dry_run: Write nothing, and give back the commit that would have been made.
        validate: Is called before each commit with the graph as it would be and the `Delta`, while all other
            recorders wait. It raises an exception to refuse the commit.
        engine: Evaluates the WHERE clauses of updates. By default that is the native engine.
    """

    #: Whether a store that does not exist is made at once. Otherwise the first commit makes it.
    _creates_its_store = True

    def __init__(
        self,
        data: Writable,
        provenance: Writable | None = None,
        *,
        agent: str | None = None,
        graph: str | None = None,
        timezone: str | tzinfo = "UTC",
        claim_seconds: float = 15,
        typed_strings: bool = False,
        dry_run: bool = False,
        validate: Rule | None = None,
        engine: Engine | None = None,
    ) -> None:
        self._note = Note(None, optional_iri("agent", agent), None)
        self._graph = optional_iri("graph", graph) or DEFAULT_GRAPH
        refuse_provenance(("", "", "", self._graph))
        if not (isinstance(claim_seconds, int | float) and 0 < claim_seconds <= 86_400):
            raise UsageError(f"claim_seconds must be a positive number, a day at most, not {claim_seconds!r}")
        if not (validate is None or callable(validate)):
            raise UsageError(f"validate must be a function of a graph and a delta, not {validate!r}")
        self._settings = Settings.of({"timezone": timezone, "engine": engine})
        self._dry_run = dry_run
        self._target = open_target(
            data, provenance, claim_seconds, typed_strings=typed_strings, dry_run=dry_run
        )
        validator = None if validate is None else partial(self._validate, validate)
        self._committer = Committer(self._target, self._settings.timezone, validator, dry_run=dry_run)
        self._drafting = Drafting(self._draft, self._commit_draft)
        if self._creates_its_store and not dry_run:
            self._target.create()

    def edit(
        self, message: str | None = None, source: str | None = None, *, agent: str | None = None
    ) -> Edit:
        """For a `with` block, which gets an rdflib graph of the present and commits its changes on leaving."""
        return Edit(self._drafting, self._note.amended(message, source, agent))

    def graph(
        self, message: str | None = None, source: str | None = None, *, agent: str | None = None
    ) -> RecordingGraph:
        """An rdflib graph of the present, with `commit` and `rollback`. The arguments serve each commit."""
        store = RecordingStore(self._drafting, self._note.amended(message, source, agent))
        return RecordingGraph(store, DATASET_DEFAULT_GRAPH_ID)

    @_telling_the_outcome()
    def update(
        self,
        update: str,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
        initBindings: Mapping[str, Any] | None = None,
        initNs: Mapping[str, Any] | None = None,
    ) -> Commit | None:
        """Run a SPARQL Update on the data, and record its net effect. Its default graph is `graph`.

        `initBindings` gives variables their values, in the templates too. `initNs` declares prefixes.
        """
        note = self._note.amended(message, source, agent)
        if not isinstance(update, str):
            raise UsageError(f"an update must be SPARQL text, not {type(update).__name__}")
        draft = self._draft()
        DraftUpdater(draft, draft.graph, initBindings).apply(update, initNs)
        return self._commit_draft(draft, note)

    @_telling_the_outcome()
    def replace(
        self,
        copy: SourceLike,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
        when: When | None = None,
        allow_empty: bool = False,
        jsonld_context: LocalContexts = None,
    ) -> Commit | None:
        """Make all the data the same as a new full copy: a graph, a file or an endpoint.

        `when` dates the commit in the past, though after every other. `allow_empty` accepts a copy with
        no triples. `jsonld_context` is a local copy of a remote context.
        """
        note = self._note.amended(message, source, agent)
        self._target.recover()
        moment = None if when is None else self._past_moment(when)
        proposals = full_copies.differences(
            self._target, copy, self._graph, jsonld_context, allow_empty=allow_empty
        )
        return self._commit(CommitPlan(proposals, read=None, when=moment), note)

    @_telling_the_outcome()
    def revert(
        self,
        commit: Commit | str,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
    ) -> Commit | None:
        """Undo an earlier commit, given as a `Commit` or by its id, with a new one."""
        if not isinstance(commit, Commit | str):
            raise UsageError(f"revert takes a Commit or a commit's id, not {commit!r}")
        history = self._history()
        found = history.commit(commit.id if isinstance(commit, Commit) else commit)
        entities = found.record.entities
        if isinstance(commit, Commit):
            # Two writers that share an agent can hit on the same time, and the history then shows one commit.
            # A Commit may leave out blank nodes, in favour of the entities that they hang from.
            own = set(map(str, commit.entities))
            entities = tuple(entity for entity in entities if entity in own or is_skolem(entity))
        if message is None:
            messages = messages_among(found.record.descriptions)
            message = f'Revert "{messages[0]}"' if len(messages) == 1 else f"Revert {found.id}"
        note = self._note.amended(message, source, agent)
        return self._commit(CommitPlan(undoing.reversal(history, found, entities)), note)

    @_telling_the_outcome()
    def restore(
        self,
        entity: str,
        at: When,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
        with_deleted: bool = False,
    ) -> Commit | None:
        """Make an entity as it was at a moment, even if it has been deleted since.

        `with_deleted` also brings back the entities that it linked to and that were deleted along with it.
        """
        iri = iri_argument("entity", entity)
        history = self._history()
        point = history.point(at)
        if message is None:
            message = f"Restore <{iri}> as it was at {to_text(to_datetime(point.moment))}"
        note = self._note.amended(message, source, agent)
        return self._commit(
            CommitPlan(undoing.restoration(history, iri, point, with_deleted=with_deleted)), note
        )

    @_telling_the_outcome()
    def merge(
        self,
        survivor: str,
        duplicate: str,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
    ) -> Commit | None:
        """Give the duplicate's triples, and the links to it, to the survivor. The duplicate is deleted."""
        note = self._note.amended(message, source, agent)
        kept = iri_argument("survivor", survivor)
        absorbed = iri_argument("duplicate", duplicate)
        if kept == absorbed:
            raise UsageError(f"<{kept}> cannot be merged with itself")
        self._target.recover()
        make_plan = partial(curating.merging, self._target, kept, absorbed)
        return self._public(self._committer.commit_alone(make_plan, note))

    @_telling_the_outcome()
    def erase(
        self,
        entity: str,
        predicate: str | None = None,
        value: Node | None = None,
        message: str | None = None,
        source: str | None = None,
        *,
        agent: str | None = None,
    ) -> Commit | None:
        """Take a value, a property, or a whole entity and the links to it, out of the data and of every past.

        Nothing can undo this. The commit's delta is empty, except in a dry run, where it lists what would go.
        """
        note = self._note.amended(message, source, agent)
        subject = iri_argument("entity", entity)
        refuse_provenance((subject, "", "", DEFAULT_GRAPH))
        if predicate is None and value is not None:
            raise UsageError("to erase a value, give its predicate too")
        property_iri = None if predicate is None else iri_argument("predicate", predicate)
        term = None if value is None else to_skolem(term_of(value))
        self._target.recover()
        eraser = Eraser(self._target, self._settings, subject, property_iri, term)
        for partner in eraser.partners_with_copies():
            _log.warning(
                "<%s> was merged with <%s>, and is not erased with it: erase that too", partner, subject
            )
        pending = self._committer.commit_alone(eraser.plan, note)
        if pending is not None and not self._dry_run:
            try:
                eraser.confirm(pending)
            except SourceError as error:
                raise outcome_error(f"the erasure was made, but {error}", written=True) from error
        return self._public(pending)

    @_telling_the_outcome()
    def tag(self, name: str, at: When | None = None, *, move: bool = False) -> str:
        """Give a name to a moment, or to the last commit. The name then serves wherever a moment does.

        It makes no commit, and returns the id or the time that the name stands for. Only with `move` can it
        change what an existing tag stands for.
        """
        check_tag_name(name)
        moment = curating.tagged_moment(self._history(), at)
        with self._committer.alone():
            curating.place_tag(self._target, name, moment, move=move, dry_run=self._dry_run)
        return moment

    def __repr__(self) -> str:
        return f"<Recorder on {self._target.name}>"

    @_telling_the_outcome()
    def _draft(self) -> Draft:
        self._target.recover()
        return Draft(self._target, self._graph, self._settings.engine)

    def _history(self) -> undoing.RecordedHistory:
        self._target.recover()
        return undoing.RecordedHistory(self._target, self._settings)

    def _past_moment(self, when: When) -> Moment:
        """The moment of a full copy. Any later snapshot would make the history say otherwise than the copy."""
        moment = to_moment(when, self._settings.timezone)
        refusal = f"cannot record a copy at {to_text(to_datetime(moment))}"
        if moment > now():
            raise UsageError(f"{refusal}: that is in the future")
        times = RecordedTimes(self._settings.timezone)
        for entity, _, time in self._target.provenance().snapshot_times(
            moment - 1, FOREVER - 1, self._settings.page
        ):
            later = times[time]
            if later is not None and later >= moment:
                raise UsageError(f"{refusal}: <{entity}> was changed at {to_text(to_datetime(later))}")
        return moment

    def _validate(self, rule: Rule, removed: set[Quad], added: set[Quad]) -> Collection[Term] | None:
        """The rule gets a new draft, since the caller's may have read the store before other commits."""
        draft = Draft(self._target, self._graph)
        for quad in removed:
            draft.discard(quad)
        for quad in added:
            draft.add(quad)
        draft.close("a rule can only read its graph")
        rule(graph_of(draft), _delta(removed, added))
        return draft.present.entities_read()

    @_telling_the_outcome()
    def _commit_draft(self, draft: Draft, note: Note) -> Commit | None:
        return self._commit(draft.plan(), note)

    def _commit(self, plan: CommitPlan, note: Note) -> Commit | None:
        return self._public(self._committer.commit(plan, note))

    def _public(self, pending: PendingCommit | None) -> Commit | None:
        if pending is None:
            return None
        note = pending.note
        time = to_datetime(pending.moment)
        agents = (URIRef(note.agent),) if note.agent else ()
        sources = (URIRef(note.source),) if note.source else ()
        return Commit(
            id=commit_id(time, agents, sources),
            time=time,
            agents=agents,
            sources=sources,
            description=note.message,
            entities=partial(_entities, pending),
            _delta=partial(_delta_of, pending, shows_erased=self._dry_run),
        )


def _entities(pending: PendingCommit) -> tuple[URIRef, ...]:
    return tuple(sorted(URIRef(write.entity) for write in pending.writes))


def _delta_of(pending: PendingCommit, *, shows_erased: bool) -> results.Delta:
    removed: list[Quad] = []
    added: list[Quad] = []
    for write in pending.writes:
        if write.erasure is None:
            removed += write.removed
            added += write.added
        elif shows_erased:
            removed += write.erasure.quads
    return _delta(removed, added)


def _delta(removed: Iterable[Quad], added: Iterable[Quad]) -> results.Delta:
    lost = frozenset(map(_nodes, removed))
    gained = frozenset(map(_nodes, added))
    # Two spellings of one value are one node to rdflib.
    return results.Delta(gained - lost, lost - gained)


def _nodes(quad: Quad) -> results.Quad:
    subject, predicate, value, graph = quad
    return to_node(subject), to_node(predicate), to_node(value), to_node(graph) if graph else None
