"""Asking a server what it would make of some typed literals, by storing them where no reader looks."""

from collections import defaultdict
from collections.abc import Set
from typing import NamedTuple

from rdflib_timetravel._ocdm.claims import JOURNAL
from rdflib_timetravel._ocdm.terms import Quad, Term, is_typed
from rdflib_timetravel._ocdm.vocabulary import NAMESPACE
from rdflib_timetravel._recorder.spool import batches
from rdflib_timetravel._recorder.targets.journal import SCRATCH_GRAPH, Journal
from rdflib_timetravel._recorder.targets.leases import Lease
from rdflib_timetravel._recorder.targets.updating import Updater

_VALUE = NAMESPACE + "value"
_QUADS_PER_UPDATE = 300


class _Property(NamedTuple):
    subject: Term
    predicate: Term
    graph: Term


def as_stored(updater: Updater, lease: Lease, added: Set[Quad], kept: Set[Quad]) -> Set[Quad]:
    """The quads that the server would gain if it were given `added` while it holds `kept`.

    There are two reasons to ask. We may not know how the server respells. Or we may know that
    this does not tell all.
    """
    is_known = updater.source.storage().spelling.respell is not None
    new = _typed_values(added)
    if not new:
        return added
    old = _typed_values(kept)
    doubtful = [
        key for key in new if not (is_known and updater.habits.stores_predictably(new[key] + old[key]))
    ]
    if not doubtful:
        return added

    # The names start like those of a journal's steps, so they are cleared away with them.
    properties = {f"{JOURNAL}{lease.identifier}:trial{number}": key for number, key in enumerate(doubtful)}
    for values in (old, new):
        quads = [
            (name, _VALUE, value, SCRATCH_GRAPH) for name, key in properties.items() for value in values[key]
        ]
        for batch in batches(quads, _QUADS_PER_UPDATE):
            lease.send(updater.operation([], batch, lease.guard))
    server = updater.source.server
    rows = server.results.all(server.dialect.select_quads(f"GRAPH <{SCRATCH_GRAPH}> {{ ?s <{_VALUE}> ?o }}"))
    Journal(updater, updater, lease, lease.identifier).discard()

    stored = set(added)
    for key in doubtful:
        stored.difference_update((key.subject, key.predicate, value, key.graph) for value in new[key])
    for row in rows:
        if found := properties.get(row["s"]):
            server.dialect.mend(row)
            stored.add((found.subject, found.predicate, row["o"], found.graph))
    return stored - kept


def _typed_values(quads: Set[Quad]) -> defaultdict[_Property, list[Term]]:
    values: defaultdict[_Property, list[Term]] = defaultdict(list)
    for subject, predicate, value, graph in sorted(quads):
        if is_typed(value):
            values[_Property(subject, predicate, graph)].append(value)
    return values
