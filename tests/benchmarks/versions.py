"""BEAR's runs on one history: one version, one delta, across versions and joins, cold and warm."""

from collections import defaultdict
from datetime import timedelta
from itertools import count

import indexes
import rdflib
import stores
from answers import as_pattern, bag, matches_as_bag, select
from harness import Case, Contender
from rdflib.plugins.sparql import prepareQuery

#: Queries are asked at this many evenly spaced versions after the first.
ASKED_VERSIONS = 12
#: Through an index, a cold query takes hardly longer than waking its process, so a turn has several.
COLD_TURN = 8
#: Patterns that fill only one turn are asked so many times over, so that no contender always goes first.
ROUNDS_OF_FEW = 6
WARM_ROWS = ["warm-version", "warm-triples", "warm-joins"]
#: The cold rows of each history. Each takes every nth query, since the peer needs up to seconds for one.
COLD_ROWS = {
    "daily": {"version": 1, "delta": 1, "versions": 1, "joins": 1},
    "hourly": {"version": 1, "delta": 5, "versions": 5},
    "instant": {"version": 7},
    "schemaorg": {"version": 1, "delta": 1, "versions": 1, "joins": 1},
}


class Truth:
    """The true answers on a history, from plain rdflib graphs whose literals are spelt as the server's are."""

    def __init__(self, workload, server, work):
        later = len(workload.times) - 1 - workload.first
        self.numbers = [
            workload.first + later * step // ASKED_VERSIONS for step in range(1, ASKED_VERSIONS + 1)
        ]
        changes = list(workload.changes())
        values = {value for added, _ in changes for _, _, value in added}
        self.spellings = stores.spellings(server, work, values)
        self.changes = [(self.respell(added), self.respell(deleted)) for added, deleted in changes]
        self.states = {}
        state = set()
        for number, (added, deleted) in enumerate(self.changes):
            state -= deleted
            state |= added
            if number in (0, workload.first, *self.numbers):
                self.states[number] = rdflib.Graph()
                self.states[number] += state
        self.prepared = {where: prepareQuery(select(where)) for where in workload.joins}

    def respell(self, triples):
        return {
            (subject, predicate, self.spellings.get(value, value)) for subject, predicate, value in triples
        }

    def rows(self, where, number):
        if where in self.prepared:
            return bag(self.states[number].query(self.prepared[where]))
        return matches_as_bag(self.states[number].triples(as_pattern(where)), where)

    def rows_by_version(self, patterns):
        """For each pattern, its rows at the first version and at each version that changes them."""
        by_key = {as_pattern(where): where for where in patterns}

        def group(triples):
            groups = defaultdict(list)
            for triple in triples:
                _, predicate, value = triple
                for key in by_key.keys() & {(None, predicate, None), (None, predicate, value)}:
                    groups[by_key[key]].append(triple)
            return groups

        latest = {where: bag([]) for where in patterns}
        history = {where: {0: latest[where]} for where in patterns}
        for number, (added, deleted) in enumerate(self.changes):
            gained, lost = group(added), group(deleted)
            for where in gained.keys() | lost.keys():
                kept = latest[where] - matches_as_bag(lost[where], where)
                latest[where] = kept | matches_as_bag(gained[where], where)
                history[where][number] = latest[where]
        return history


class Runs:
    """The rows of one history, on a server that holds it."""

    def __init__(self, benchmark, workload, url):
        self.benchmark = benchmark
        self.workload = workload
        self.times = workload.times
        self.url = url
        self.index = indexes.index_path(benchmark, workload.name, url)
        self.truth = Truth(workload, benchmark.options.server, benchmark.work)
        self.microseconds = count(1)

    def ours(self, task):
        live = {"source": self.url}
        return [
            Contender("live", "live", f"tasks.{task}", live),
            Contender("earlier", "earlier", f"tasks.{task}", live),
            Contender("index", "index", f"tasks.{task}", {**live, "index": self.index}),
        ]

    def with_peer(self, task):
        return [*self.ours(task), Contender("peer", "peer", f"peer_tasks.{task}", {"source": self.url})]

    def in_rotation(self, queries):
        """Pair each query with one of the asked versions."""
        return [(where, self.truth.numbers[n % ASKED_VERSIONS]) for n, where in enumerate(queries)]

    def version_case(self, where, number):
        rows = self.truth.rows(where, number)
        return Case({"where": where, "when": self.times[number]}, rows, rows.total())

    def delta_case(self, where, number):
        before, after = self.truth.rows(where, 0), self.truth.rows(where, number)
        added, removed = after - before, before - after
        arguments = {"where": where, "start": self.times[0], "end": self.times[number]}
        return Case(arguments, (added, removed), added.total() + removed.total())

    def versions_cases(self, patterns):
        cases = []
        histories = self.truth.rows_by_version(patterns)
        for where in patterns:
            history = histories[where]
            moments = [self.times[number] for number in history]
            distinct = set().union(*history.values())
            cases.append(Case({"where": where, "moments": moments}, list(history.values()), len(distinct)))
        return cases

    def first_case(self):
        return self.version_case(self.workload.patterns[0], self.workload.first)

    def build(self):
        name, ocdm = self.workload.name, [self.workload.ocdm]
        indexes.measure_build(self.benchmark, name, self.url, self.index, self.first_case(), ocdm)

    def cold(self, row, usually_every):
        """A new Archive for each query."""
        queries = self.workload.joins if row == "joins" else self.workload.patterns
        if row != "joins" and len(queries) <= COLD_TURN:
            queries = queries * ROUNDS_OF_FEW
        asked = self.benchmark.sample(self.in_rotation(queries), usually_every)
        if row == "delta":
            cases = [self.delta_case(where, number) for where, number in asked]
            contenders = self.with_peer("delta")
        elif row == "versions":
            cases = self.versions_cases([where for where, _ in asked])
            contenders = self.with_peer("versions")
        else:
            cases = [self.version_case(where, number) for where, number in asked]
            contenders = self.with_peer("version")
        if row == "version":
            arguments = {"source": self.url, "index": self.index}
            contenders.append(Contender("index, triples()", "index", "tasks.triples", arguments))
            native = {**arguments, "engine": "native"}
            contenders.append(Contender("index, native", "index", "tasks.version", native))
        indexes.bring_up_to_date(self.benchmark, self.url, self.index, self.first_case())
        # The heap is traced on one row only, since tracing makes the peer several times slower.
        self.benchmark.compare(
            self.workload.name, row, cases, contenders, trace_heap=row == "version", cases_per_turn=COLD_TURN
        )

    def warm_case(self, where, number):
        """A case at a moment that nobody has asked for yet, a few microseconds into the version."""
        rows = self.truth.rows(where, number)
        when = self.times[number] + timedelta(microseconds=next(self.microseconds))
        return Case({"where": where, "when": when, "number": number}, rows, rows.total())

    def warm(self, row):
        """One Archive that has seen each query at the first version, and a new view for each case."""
        task = "triples" if row == "warm-triples" else "version"
        queries = self.benchmark.sample(
            self.workload.joins if row == "warm-joins" else self.workload.patterns
        )
        contenders = [*self.ours(f"warm_{task}"), Contender("rdflib", "rdflib", f"tasks.rdflib_{task}")]
        for where in queries:
            self.benchmark.rehearse(contenders, self.warm_case(where, self.workload.first).arguments)
        cases = [self.warm_case(where, number) for number in self.truth.numbers for where in queries]
        self.benchmark.compare(self.workload.name, row, cases, contenders, cases_per_turn=len(queries))

    def give_rdflib_its_graphs(self):
        states = {number: list(graph) for number, graph in self.truth.states.items()}
        self.benchmark.rehearse([Contender("rdflib", "rdflib", "tasks.keep_states")], {"states": states})


def measure(benchmark, workload, cold_rows):
    files = [workload.ocdm]
    with stores.serving(benchmark.options.server, benchmark.work, workload.name, files) as server:
        runs = Runs(benchmark, workload, server.url)
        if benchmark.wants("build") and benchmark.runs("index"):
            runs.build()
        if benchmark.wants(*cold_rows):
            benchmark.rehearse(runs.with_peer("version"), runs.first_case().arguments)
        for row, usually_every in cold_rows.items():
            if benchmark.wants(row):
                runs.cold(row, usually_every)
        if benchmark.wants(*WARM_ROWS):
            runs.give_rdflib_its_graphs()
        for row in WARM_ROWS:
            if benchmark.wants(row):
                runs.warm(row)
