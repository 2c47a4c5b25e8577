"""Putting questions to an archive of a spelled history, and checking each answer against the truth."""

import re
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import rdflib
from rdflib.plugins.sparql import prepareQuery

from rdflib_timetravel import HistoryWarning
from support.oracle import assert_across, bag, plain_bag, quads
from support.reference import as_parsed, node
from support.spelled import DEFAULT, G, H, iri
from support.truth import Truth

CACHES = {"warm": {}, "cold": {}, "tiny": {"cache_size": 3}}


def graphs_of(host):
    """Virtuoso has no default graph to put a triple in, and a store of triples has no other."""
    if not host.setup.has_default_graph:
        return [G, H, iri("k")]
    if not host.setup.has_named_graphs:
        return [DEFAULT]
    return [G, DEFAULT, H]


class ColdArchive:
    """Opens a new archive for every question."""

    def __init__(self, open_archive):
        self._open_archive = open_archive

    def __getattr__(self, name):
        return getattr(self._open_archive(), name)


class Trial:
    """One history on one source.

    The archive's states are checked against the truth first. Every other answer must then be what plain
    rdflib gives on those states, so it is exact even where `Truth` allows more than one past.
    """

    def __init__(self, history, host, held_by, open_archive, *, constants=(), cache="warm", untracked="keep"):
        if not host.setup.keeps_zoneless_times:
            history = replace(history, states_zone=True)
        self.history = history
        self.truth = Truth(
            history,
            held_by,
            constants,
            keeps_untracked=untracked == "keep",
            hides_default=host.kind == "union",
        )
        options = {"untracked": untracked}
        if not history.states_zone:
            options["timezone"] = history.zone
        source = host(history.nquads())
        self._open = lambda **more: open_archive(source, **options, **more)
        self.archive = ColdArchive(self._open) if cache == "cold" else self._open(**CACHES[cache])

    @contextmanager
    def _warned_entities(self):
        """Collect the entities that are warned about, each of which must be in doubt."""
        entities = set()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HistoryWarning)
            yield entities
        for warning in caught:
            if issubclass(warning.category, HistoryWarning):
                named = set(re.findall(r"<[^>]*>", str(warning.message))) & self.truth.doubtful_entities()
                assert named, f"sound provenance gave a warning: {warning.message}"
                entities |= named

    @cached_property
    def states(self):
        """The quads at each telling moment. Another archive reads them, to leave the cache as it is."""
        archive, states = self._open(), {}
        with self._warned_entities() as warned:
            for moment in self.history.moments:
                states[moment] = quads(archive.dataset(moment))
        self.truth.check(states, warned)
        return states

    @cached_property
    def _datasets(self):
        datasets = {}
        for moment, state in self.states.items():
            datasets[moment] = rdflib.Dataset(default_union=True)
            for *triple, graph in state:
                datasets[moment].graph(graph or rdflib.graph.DATASET_DEFAULT_GRAPH_ID).add(triple)
        return datasets

    def check_pattern(self, moment, subject, predicate, value, graph=None):
        """A pattern of spelled terms and None, on the union or on one named graph."""
        asked = tuple(term and node(term) for term in (subject, predicate, value))
        stored = (*asked[:2], value and node(self.truth.respelt(value)))
        truth = self._datasets[moment]
        with self._warned_entities():
            past = self.archive.at(moment)
            if graph:
                past, truth = rdflib.Graph(past.store, node(graph)), rdflib.Graph(truth.store, node(graph))
            assert Counter(past.triples(asked)) == Counter(truth.triples(stored)), (moment, asked, graph)

    def check_delta(self, start, end):
        before, after = self.states[start], self.states[end]
        with self._warned_entities():
            delta = self.archive.diff(start, end)
            changes = self.archive.changes(start=start, end=end)
        assert (delta.added, delta.removed) == (after - before, before - after)
        assert set().union(*[change.added for change in changes]) == after - before
        assert set().union(*[change.removed for change in changes]) == before - after

    def check_entity(self, entity, moment):
        """The version in force and the blame have the triples of that moment."""
        truth = {quad[:3] for quad in self.states[moment] if quad[0] == node(entity)}
        with self._warned_entities():
            versions = self.archive.history(node(entity), None, moment)
            assert set(self.archive.blame(node(entity), moment)) == truth
        assert (set(versions[-1].graph) if versions else set()) == truth

    def answers(self, query):
        """The true answer at each telling moment."""
        # rdflib rewrites the literals of data as it parses them, but not those of a query.
        respelt = prepareQuery(query.text(as_parsed(self.truth.respelt(query.constant))))
        by_state, answers = {}, {}
        for moment, dataset in self._datasets.items():
            state = frozenset(self.states[moment])
            if state not in by_state:
                by_state[state] = plain_bag(dataset, respelt)
            answers[moment] = by_state[state]
        return answers

    def check_query(self, query, start=None, end=None):
        """`at()`, the periods, `spans()` and the deltas all give the true answers from `start` to `end`."""
        truth = {}
        for moment, answer in self.answers(query).items():
            if (start or moment) <= moment <= (end or moment):
                truth[moment] = answer
        asked = prepareQuery(query.text())
        with self._warned_entities():
            for moment, answer in truth.items():
                assert bag(self.archive.at(moment).query(asked)) == answer, (moment, query.text())
            assert_across(self.archive, asked, truth, start, end)
