"""Ordinary queries on two real histories, beside Oxigraph in memory. See docs/performance.md.

    python tests/benchmarks/ordinary.py WORK_FOLDER [across] [moment] [live] [--only NAME ...]

Each figure is the least CPU time of a few turns, and the contenders take turns. Every answer is checked.
"""

import argparse
import gc
import re
import sys
import time
import tomllib
import warnings
from collections import Counter
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

sys.path[1:1] = [str(Path(__file__).resolve().parents[1]), str(Path(__file__).resolve().parents[2])]

import pyoxigraph
import rdflib
import stores
from support import outside
from support.random_queries import our_rows, rows_of_oxigraph

from rdflib_timetravel import Archive, HistoryWarning

TURNS = 5
#: A contender that takes this many seconds has no further turn.
PATIENCE = 2
QUERIES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())


class Change(NamedTuple):
    time: datetime
    added: list
    removed: list
    predicates: set


def as_quads(quads):
    """Some of rdflib's quads as Oxigraph's, in its default graph."""
    graph = rdflib.Graph()
    graph += [quad[:3] for quad in quads]
    return list(pyoxigraph.parse(graph.serialize(format="nt"), pyoxigraph.RdfFormat.N_TRIPLES, lenient=True))


class RealHistory:
    def __init__(self, name, work):
        self.name, self.work = name, work
        self.at = datetime.fromisoformat(QUERIES[name]["at"])
        self.queries = {
            key: QUERIES[name]["prefixes"] + text for key, text in QUERIES[name]["queries"].items()
        }
        self.path = work / f"{name}.nq"
        if not self.path.exists() and name == "occ-2018":
            self.path.write_bytes(outside.occ_quads())
        elif not self.path.exists():
            outside.convert_schemaorg(name, self.path)
        self.open().times()

    def open(self, **options):
        return Archive(self.path, index=self.work / f"{self.name}.db", **options)

    def columns(self, query):
        return self.open().query_versions(query).vars

    @cached_property
    def changes(self):
        """They are read with `diff`, in which no query engine takes part. The first is the state before all."""
        archive, earlier = self.open(), datetime(1900, 1, 1, tzinfo=UTC)
        changes = [Change(earlier, as_quads(archive.at(earlier)), [], set())]
        for later in archive.times():
            delta = archive.diff(earlier, later)
            predicates = {str(quad[1]) for quad in delta.added | delta.removed}
            changes.append(Change(later, as_quads(delta.added), as_quads(delta.removed), predicates))
            earlier = later
        return changes

    @cached_property
    def state(self):
        """The N-Triples of the moment that is asked about."""
        return self.open().at(self.at).serialize(format="nt", encoding="utf-8")


def named_predicates(query):
    """The IRIs that a query names, or None if it has a variable for a predicate."""
    if re.search(r"\?s \?p \?o", query):
        return None
    prefixes = dict(re.findall(r"PREFIX (\w+): <(.*?)>", query))
    names = {
        prefixes[prefix] + name for prefix, name in re.findall(r"(\w+):(\w+)", query) if prefix in prefixes
    }
    return names | ({str(rdflib.RDF.type)} if " a " in query else set())


def replayed(changes, query):
    """The baseline: apply each change, and ask again whenever a predicate that the query names has changed."""
    store, named = pyoxigraph.Store(), named_predicates(query)
    answers = []
    for change in changes:
        for quad in change.removed:
            store.remove(quad)
        store.extend(change.added)
        if not answers or named is None or not named.isdisjoint(change.predicates):
            answers.append((change.time, list(store.query(query))))
    return answers


def loaded(ntriples):
    store = pyoxigraph.Store()
    store.load(ntriples, pyoxigraph.RdfFormat.N_TRIPLES, lenient=True)
    return store


def take_turns(contenders):
    """Each contender's least CPU time in seconds, and its last answer."""
    seconds, answers = {}, {}
    for _ in range(TURNS):
        for name, work in contenders.items():
            if seconds.get(name, 0) < PATIENCE:
                answers[name] = None
                gc.collect()
                gc.freeze()  # What the benchmark itself holds is no contender's to search.
                began = time.process_time()
                answers[name] = work()
                seconds[name] = min(seconds.get(name, float("inf")), time.process_time() - began)
                gc.unfreeze()
    return seconds, answers


def true_bag(solutions, columns):
    """Oxigraph sorts the columns of `SELECT *`, so they are put in the order of ours."""
    return Counter(rows_of_oxigraph([[solution[str(name)] for name in columns] for solution in solutions]))


def check_periods(periods, answers, columns):
    """At a sample of the changes, since some answers have thousands of rows at each of thousands."""
    for moment, solutions in [*answers[:: 1 + len(answers) // 40], answers[-1]]:
        period = [each for each in periods if each.start is None or each.start <= moment][-1]
        assert Counter(our_rows(period.result)) == true_bag(solutions, columns), moment


def across(histories):
    print(
        "| Query | Periods | Replay into Oxigraph (ms) | Ours (ms) | Times as fast |\n|---|---|---|---|---|"
    )
    ratios = []
    for history in histories:
        for name, query in history.queries.items():
            seconds, answers = take_turns(
                {
                    "replay": partial(replayed, history.changes, query),
                    "ours": lambda history=history, query=query: list(history.open().query_versions(query)),
                }
            )
            check_periods(answers["ours"], answers["replay"], history.columns(query))
            ratios.append(seconds["replay"] / seconds["ours"])
            times = " | ".join(f"{1000 * each:,.0f}" for each in seconds.values())
            print(f"| {name} | {len(answers['ours'])} | {times} | {ratios[-1]:.1f} |", flush=True)
    print(f"The median is {median(ratios):.1f}x, and the worst {min(ratios):.1f}x.\n")


def moment_contenders(history, query):
    store, native, default = loaded(history.state), history.open(engine="native"), history.open()
    return {
        "Oxigraph": lambda: list(store.query(query)),
        "Native, warm": lambda: list(native.at(history.at).query(query)),
        "rdflib's engine, warm": lambda: list(default.at(history.at).query(query)),
        "Oxigraph, with its load": lambda: list(loaded(history.state).query(query)),
        "Native, cold": lambda: list(history.open(engine="native").at(history.at).query(query)),
    }


def moment(histories):
    rows = {}
    for history in histories:
        for name, query in history.queries.items():
            contenders = moment_contenders(history, query)
            if not rows:
                print(f"| Query | Rows | {' | '.join(contenders)} |\n|---|---|{'---|' * len(contenders)}")
            contenders["rdflib's engine, warm"]()
            rows[name], answers = take_turns(contenders)
            truth = true_bag(answers["Oxigraph"], history.columns(query))
            for contender, answer in answers.items():
                assert contender.startswith("Oxigraph") or Counter(our_rows(answer)) == truth, (
                    name,
                    contender,
                )
            times = " | ".join(f"{1000 * each:,.1f}" for each in rows[name].values())
            print(f"| {name} | {truth.total():,} | {times} |", flush=True)
    for ours, theirs in [
        ("Native, warm", "Oxigraph"),
        ("rdflib's engine, warm", "Oxigraph"),
        ("Native, cold", "Oxigraph, with its load"),
    ]:
        ratios = {name: row[ours] / (row[theirs] + 0.001) for name, row in rows.items()}
        worst = max(ratios, key=ratios.get)
        print(
            f"{ours}: {geometric_mean(ratios.values()):.2f}x {theirs}; at worst {ratios[worst]:.1f}x, on {worst}"
        )


def live(histories):
    """Wall time, since the server's work counts. The index's answers are the truth here."""
    print("| Query | At a moment (ms) | Across time (ms) |\n|---|---|---|")
    for history in histories:
        with stores.serving("oxigraph", history.work, history.name, [history.path]) as server:
            for name, query in history.queries.items():
                times = []
                for ask in (
                    lambda archive, query=query, at=history.at: list(archive.at(at).query(query)),
                    lambda archive, query=query: list(archive.query_versions(query).spans()),
                ):
                    began = time.perf_counter()
                    answer = ask(Archive(server.url, engine="native"))
                    times.append(f"{1000 * (time.perf_counter() - began):,.0f}")
                    assert answer == ask(history.open(engine="native")), name
                print(f"| {name} | {' | '.join(times)} |", flush=True)


def main():
    parts = {"across": across, "moment": moment, "live": live}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the queries to ask")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", HistoryWarning)
    histories = [RealHistory(name, arguments.work) for name in QUERIES]
    for history in histories:
        history.queries = {
            name: query for name, query in history.queries.items() if name in (arguments.only or [name])
        }
    for part in arguments.parts or parts:
        parts[part](histories)


if __name__ == "__main__":
    main()
