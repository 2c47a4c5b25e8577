"""Comparing what we answer with what plain rdflib answers on the true state."""

from collections import Counter
from datetime import timedelta
from itertools import product

import rdflib
from rdflib import Namespace

from rdflib_timetravel.testing import History

EX = Namespace("https://example.org/")


def parsed(nquads):
    return rdflib.Dataset().parse(data=nquads, format="nquads")


def telling_moments(history):
    return sorted({*history.times, *[time - timedelta(microseconds=1) for time in history.times]})


def patterns(triples):
    """All eight shapes of each triple."""
    return sorted(
        {shape for triple in triples for shape in product(*[(term, None) for term in triple])}, key=repr
    )


def every_triple(history):
    return {triple for time in history.times for triple in history.expected(time)}


def assert_same(graph, truth, pattern=(None, None, None)):
    assert Counter(graph.triples(pattern)) == Counter(truth.triples(pattern)), pattern


def quads(dataset):
    default = rdflib.graph.DATASET_DEFAULT_GRAPH_ID
    return {(s, p, o, None if g == default else g) for s, p, o, g in dataset.quads()}


def bag(result):
    """Any query's answer, from rdflib or from the archive, as a bag."""
    return Counter([result] if isinstance(result, bool) else list(result))


def retitled():
    """Two books: a is retitled in 2021 and cites b, which is deleted in 2022."""
    title = EX.title
    first = [(EX.a, title, rdflib.Literal("v1"), EX.g), (EX.b, title, rdflib.Literal("gone"), EX.g)]
    history = History().commit("2020-01-01", add=[*first, (EX.a, EX.cites, EX.b, EX.g)], agent=EX.ada)
    history.commit(
        "2021-01-01", add=[(EX.a, title, rdflib.Literal("v2"), EX.g)], remove=first[:1], agent=EX.bo
    )
    return history.commit("2022-01-01", remove=first[1:])


def titles(graph):
    return sorted(str(title) for title in graph.objects(None, EX.title))
