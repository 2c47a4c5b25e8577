"""BEAR's runs on one workload: ours, the peer's, and plain rdflib's."""

import re
from collections import defaultdict
from datetime import datetime
from functools import partial

from harness import by_value, compare, serving, timed
from rdflib.util import from_n3
from support import peer

from rdflib_timetravel import Archive

HEAP_EVERY = 21  # tracing is slow, so only every nth query is traced


def variables(where):
    return list(dict.fromkeys(re.findall(r"\?(\w+)", where)))


def select(where):
    return f"SELECT {' '.join('?' + name for name in variables(where))} WHERE {{ {where} }}"


def as_pattern(where):
    return tuple(None if term[0] == "?" else from_n3(term) for term in where.split())


def ours(rows, *_):
    return by_value(map(tuple, rows))


def theirs(bindings, where, *_):
    return by_value(peer.rows(bindings, variables(where)))


def matches_by_version(workload):
    """For each pattern, its true matches at each version in which they changed."""
    patterns = {as_pattern(where): where for where in workload.patterns}
    history = {where: {0: frozenset()} for where in workload.patterns}
    for number, (added, deleted) in enumerate(workload.changes()):
        touched = defaultdict(lambda: (set(), set()))
        for side, triples in enumerate((added, deleted)):
            for triple in triples:
                for key in patterns.keys() & {(None, triple[1], None), (None, *triple[1:])}:
                    touched[patterns[key]][side].add(triple)
        for where, (new, gone) in touched.items():
            history[where][number] = next(reversed(history[where].values())) - gone | new
    return history


def as_rows(triples, where):
    return by_value((s, o)[: len(variables(where))] for s, _, o in triples)


def cold(workload, url, other, states, every):
    """A new Archive for each query. Each query is asked at one of the sampled versions, in rotation."""
    times, numbers = workload.times, sorted(states)[1:]

    def cases(queries):
        return [(where, numbers[index % len(numbers)]) for index, where in enumerate(queries)]

    def truth(where, number):
        return ours(states[number].query(select(where)))

    one_version = {
        "ours": (lambda where, n: list(Archive(url).at(times[n]).query(select(where))), ours),
        "peer": (lambda where, n: other.version(select(where), times[n]), theirs),
    }
    patterns = cases(workload.patterns)[:: every["patterns"]]
    # Untimed, or whoever goes first pays for the new server's first reads from disk.
    for run, _ in one_version.values():
        run(*patterns[0])
    yield "cold single version", compare([(case, truth(*case)) for case in patterns], one_version, HEAP_EVERY)

    one_delta = {
        "ours": (
            lambda where, n: Archive(url).query_diff(select(where), times[0], times[n]),
            lambda d, *_: (ours(d.added), ours(d.removed)),
        ),
        "peer": (
            lambda where, n: other.delta(select(where), times[0], times[n]),
            lambda d, where, _: tuple(theirs(side, where) for side in d),
        ),
    }
    deltas = [((w, n), (truth(w, n) - truth(w, 0), truth(w, 0) - truth(w, n))) for w, n in patterns]
    yield "cold single delta", compare(deltas, one_delta, HEAP_EVERY)

    history = matches_by_version(workload)

    def our_states(spans, where):
        def holds(intervals, time):
            return any((start or time) <= time and (end is None or time < end) for start, end in intervals)

        return [ours(row for row, intervals in spans if holds(intervals, times[n])) for n in history[where]]

    def their_states(found, where):
        dated = {datetime.fromisoformat(time): rows for time, rows in found.items()}
        latest = (max((time for time in dated if time <= times[n]), default=None) for n in history[where])
        return [theirs(dated.get(time, []), where) for time in latest]

    across = {
        "ours": (lambda where: Archive(url).query_versions(select(where)).spans(), our_states),
        "peer": (lambda where: other.versions(select(where)), their_states),
    }
    truths = [
        ((where,), [as_rows(triples, where) for triples in history[where].values()]) for where, _ in patterns
    ]
    yield "cold cross version", compare(truths, across, HEAP_EVERY)
    yield (
        "cold joins",
        compare(
            [(case, truth(*case)) for case in cases(workload.joins)[:: every["joins"]]],
            one_version,
            HEAP_EVERY,
        ),
    )


def warm(workload, url, states):
    """One Archive, which has seen each query at the first version, asked at other versions."""
    times, archive = workload.times, Archive(url, cache_ttl=None)
    for where in [*workload.patterns, *workload.joins]:
        list(archive.at(times[0]).query(select(where)))
    numbers = sorted(states)[1:]
    querying = {
        "ours": (lambda where, n: list(archive.at(times[n]).query(select(where))), ours),
        "rdflib": (lambda where, n: list(states[n].query(select(where))), ours),
    }
    for name, queries in (("warm single version", workload.patterns), ("warm joins", workload.joins)):
        cases = [((where, n), ours(states[n].query(select(where)))) for n in numbers for where in queries]
        yield name, compare(cases, querying)

    views = {n: archive.at(times[n]) for n in numbers}
    matching = {
        "ours": (lambda pattern, n: list(views[n].triples(pattern)), ours),
        "rdflib": (lambda pattern, n: list(states[n].triples(pattern)), ours),
    }
    cases = [
        ((pattern, n), ours(states[n].triples(pattern)))
        for n in numbers
        for pattern in map(as_pattern, workload.patterns)
    ]
    yield "warm triples()", compare(cases, matching)


def every_version(workload, url):
    """All patterns at all versions through triples(), from a new Archive, with each answer checked."""
    history, archive = matches_by_version(workload), Archive(url, cache_ttl=None)
    patterns = {where: as_pattern(where) for where in workload.patterns}
    seconds, wrong, checked, truth = 0, 0, {}, {}

    def read(time):
        past = archive.at(time)
        return {where: list(past.triples(pattern)) for where, pattern in patterns.items()}

    for number, time in enumerate(workload.times):
        spent, answers = timed(partial(read, time))
        seconds += spent
        for where, answer in answers.items():
            if number in history[where] or answer != checked[where]:
                truth[where] = history[where].get(number, truth.get(where))
                checked[where] = answer
                wrong += by_value(answer) != by_value(truth[where])
    return {"versions": len(workload.times), "patterns": len(patterns), "seconds": seconds, "wrong": wrong}


def measure(workload, work, every, parts):
    last = len(workload.times) - 1
    states = workload.states({last * step // 12 for step in range(13)})
    with serving(work / f"{workload.name}.db", workload.ocdm) as url, peer.peer_on(url) as other:
        if "cold" in parts:
            yield from cold(workload, url, other, states, every)
        if "warm" in parts:
            yield from warm(workload, url, states)
        if "all-versions" in parts:
            states.clear()
            yield "every version", every_version(workload, url)
