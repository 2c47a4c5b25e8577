"""An rdflib dataset as a target."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import rdflib
from rdflib import Literal, URIRef

from rdflib_timetravel._errors import SourceError, TimeTravelError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.claims import DATASET_LOCK
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, from_node, is_typed, split_literal, to_node
from rdflib_timetravel._recorder.records import LockRequest, PendingCommit
from rdflib_timetravel._recorder.targets.target import Target, outcome_error
from rdflib_timetravel._sources.rdflib_store import RdflibSource, graph_term, match_rdflib
from rdflib_timetravel._sources.source import Source


class _TripleEdit(NamedTuple):
    """One triple added to a graph or removed from it."""

    adds: bool
    graph: rdflib.Graph
    triple: Any

    def run(self, *, backwards: bool = False) -> None:
        if self.adds != backwards:
            self.graph.add(self.triple)
        else:
            self.graph.remove(self.triple)


class DatasetTarget(Target):
    """If the store fails part of the way through a commit, what was written is taken back."""

    def __init__(self, data: rdflib.ConjunctiveGraph, provenance: rdflib.ConjunctiveGraph) -> None:
        self._data = data
        self._provenance = provenance
        self._data_source = RdflibSource(data)
        self._provenance_source = self._data_source if provenance is data else RdflibSource(provenance)
        self.name = self._data_source.name

    def data(self) -> Source:
        return self._data_source

    def provenance(self) -> Source:
        return self._provenance_source

    def some_subjects(self, count: int) -> Iterable[Term]:
        with DATASET_LOCK:
            quads = match_rdflib(self._data, (None, None, None))
            data = islice((quad for quad in quads if not names.is_provenance(quad)), count)
            return [subject for subject, _, _, _ in data]

    @contextmanager
    def lock(self, request: LockRequest) -> Iterator[list[Quad]]:
        with DATASET_LOCK:
            yield list(self._provenance_source.lookup(Scope(request.snapshots)))

    def write(self, commit: PendingCommit) -> None:
        self._run(self._steps(commit))

    def write_provenance(self, removed: Iterable[Quad], added: Iterable[Quad]) -> None:
        self._run(_changes(self._provenance, removed, added))

    def _run(self, steps: Iterable[_TripleEdit]) -> None:
        done = []
        try:
            for step in steps:
                step.run()
                done.append(step)
            self._provenance.commit()
            self._data.commit()
        except BaseException as error:
            self._take_back(done, error)
            if isinstance(error, Exception) and not isinstance(error, TimeTravelError):
                raise SourceError(f"{self.name} failed: {error!r}") from error
            raise

    def _take_back(self, done: list[_TripleEdit], cause: BaseException) -> None:
        try:
            for step in reversed(done):
                step.run(backwards=True)
        except Exception as error:
            raise outcome_error(
                f"{self.name} failed with {cause!r}, and again with {error!r} while the commit was being taken "
                "back. Part of it may have been written: run `check`",
                written=None,
            ) from error

    def _steps(self, commit: PendingCommit) -> Iterator[_TripleEdit]:
        # A reader can tell that a snapshot is ahead of the data. But that of an erasure says that all is gone.
        for write in commit.writes:
            if not write.erasure:
                yield from _changes(self._provenance, [], write.provenance)
        for write in commit.writes:
            yield from _changes(self._data, write.removed, write.added)
        for write in commit.writes:
            if write.erasure:
                yield from _changes(self._provenance, write.erasure.old_updates, write.erasure.new_updates)
                yield from _changes(self._provenance, [], write.provenance)


def _changes(
    dataset: rdflib.ConjunctiveGraph, removed: Iterable[Quad], added: Iterable[Quad]
) -> Iterator[_TripleEdit]:
    yield from _removals(dataset, set(removed))
    for quad in added:
        yield _addition(dataset, quad)


def _removals(dataset: rdflib.ConjunctiveGraph, removed: set[Quad]) -> list[_TripleEdit]:
    """Several nodes can stand for one term, as "x" and "x"^^xsd:string do. So the store's own are used."""
    steps = []
    for subject, predicate in {(subject, predicate) for subject, predicate, _, _ in removed}:
        for triple, graphs in dataset.store.triples((URIRef(subject), URIRef(predicate), None), None):
            _, _, node = triple
            for graph in graphs:
                if graph is not None and (subject, predicate, from_node(node), graph_term(graph)) in removed:
                    steps.append(_TripleEdit(False, graph, triple))
    return steps


def _addition(dataset: rdflib.ConjunctiveGraph, quad: Quad) -> _TripleEdit:
    subject, predicate, value, name = quad
    if name:
        graph = dataset.get_context(URIRef(name))
    elif isinstance(dataset, rdflib.Dataset):
        graph = dataset.default_graph
    else:
        graph = dataset.default_context  # A ConjunctiveGraph has only this name, which a Dataset warns of.
    node = to_node(value)
    if is_typed(value):
        lexical, datatype, _ = split_literal(value)
        node = Literal(lexical, datatype=datatype, normalize=False)
    return _TripleEdit(True, graph, (URIRef(subject), URIRef(predicate), node))
