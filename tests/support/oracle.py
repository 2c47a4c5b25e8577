"""Comparing what we answer with what plain rdflib answers on the true state."""

import re
from collections import Counter
from datetime import timedelta
from itertools import pairwise, product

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


def plain_bag(graph, query, **options):
    """rdflib's own answer as a bag. It gives the columns of `SELECT *` in any order, so they are put in ours."""
    result = graph.query(query, **options)
    text = query if isinstance(query, str) else query._original_args[0]
    if result.type == "SELECT" and re.search(r"^(PREFIX \S+ \S+\s+)*SELECT \*", text):
        # It also gives a column to a variable that only an EXISTS has.
        names = re.findall(r"\?(\w+)", re.sub(r"EXISTS {.*?}", "", text))
        result.vars = [name for name in map(rdflib.Variable, dict.fromkeys(names)) if name in result.vars]
    return bag(result)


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


def assert_across(archive, query, truth, start, end):
    """Check the cross-version and delta methods against `truth`, a bag for each moment in order."""
    moments = list(truth)
    changes = [
        (b, truth[b] - truth[a], truth[a] - truth[b]) for a, b in pairwise(moments) if truth[a] != truth[b]
    ]
    assert [
        (d.time, bag(d.added), bag(d.removed)) for d in archive.query_changes(query, start, end)
    ] == changes

    versions, starts = archive.query_versions(query, start, end), [start, *[time for time, _, _ in changes]]
    periods = [(a, b, truth[a or moments[0]]) for a, b in pairwise([*starts, end])]
    assert [(period.start, period.end, bag(period.result)) for period in versions] == periods

    spans = {}
    for (a, b, rows), before in zip(periods, [(), *[rows for _, _, rows in periods]], strict=False):
        for row in rows:
            intervals = spans.setdefault(row, [])
            intervals.append((intervals.pop()[0] if row in before else a, b))
    assert sorted(((row, list(held)) for row, held in versions.spans()), key=repr) == sorted(
        spans.items(), key=repr
    )

    first, last = moments[len(moments) // 3], moments[-1]
    assert bag(versions.held_at(first, last)) == truth[first] & truth[last]
    delta = archive.query_diff(query, first, last)
    assert (bag(delta.added), bag(delta.removed)) == (truth[last] - truth[first], truth[first] - truth[last])
