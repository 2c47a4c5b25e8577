"""An rdflib dataset as a target."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import rdflib
from rdflib import Literal, URIRef

from rdflib_timetravel._errors import SourceError, TimeTravelError
from rdflib_timetravel._ocdm.claims import DATASET_LOCK
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, from_node, is_typed, split_literal, to_node
from rdflib_timetravel._recorder.records import EntityWrite, LockRequest, PendingCommit
from rdflib_timetravel._recorder.targets.base import Target
from rdflib_timetravel._sources.base import Source
from rdflib_timetravel._sources.rdflib_store import RdflibSource, graph_term


class _Step(NamedTuple):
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

    @contextmanager
    def lock(self, request: LockRequest) -> Iterator[list[Quad]]:
        with DATASET_LOCK:
            yield list(self._provenance_source.lookup(Scope(request.snapshots)))

    def write(self, commit: PendingCommit) -> None:
        done = []
        try:
            for step in self._steps(commit):
                step.run()
                done.append(step)
            self._provenance.commit()
            self._data.commit()
        except BaseException as error:
            for step in reversed(done):
                step.run(backwards=True)
            if isinstance(error, Exception) and not isinstance(error, TimeTravelError):
                raise SourceError(f"{self.name} failed, and nothing was written: {error!r}") from error
            raise

    def _steps(self, commit: PendingCommit) -> Iterator[_Step]:
        for write in commit.writes:
            for quad in write.provenance:
                yield _addition(self._provenance, quad)
        for write in commit.writes:
            yield from self._removals(write)
            for quad in write.added:
                yield _addition(self._data, quad)

    def _removals(self, write: EntityWrite) -> list[_Step]:
        """Several nodes can stand for one term, as "x" and "x"^^xsd:string do. So the store's own are used."""
        removed = set(write.removed)
        steps = []
        for predicate in {predicate for _, predicate, _, _ in removed}:
            pattern = (URIRef(write.entity), URIRef(predicate), None)
            for triple, graphs in self._data.store.triples(pattern, None):
                _, _, node = triple
                for graph in graphs:
                    if (
                        graph is not None
                        and (write.entity, predicate, from_node(node), graph_term(graph)) in removed
                    ):
                        steps.append(_Step(False, graph, triple))
        return steps


def _addition(dataset: rdflib.ConjunctiveGraph, quad: Quad) -> _Step:
    subject, predicate, value, name = quad
    graph = dataset.get_context(URIRef(name)) if name else dataset.default_context
    node = to_node(value)
    if is_typed(value):
        lexical, datatype, _ = split_literal(value)
        node = Literal(lexical, datatype=datatype, normalize=False)
    return _Step(True, graph, (URIRef(subject), URIRef(predicate), node))
