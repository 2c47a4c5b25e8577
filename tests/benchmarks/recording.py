"""What a commit costs, beside the plain update that it stands for.

    python tests/benchmarks/recording.py WORK_FOLDER [small] [large] [chain] [bulk] [memory] [files] [curating]

The contenders take turns, and each figure is a median. `--servers` picks the servers, and `--large` the
number of entities in the large store.
"""

import argparse
import os
import sys
import tempfile
import time
import tracemalloc
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parent.parent))

import stores
import works
from rdflib import Literal, URIRef
from support.servers import Virtuoso

from rdflib_timetravel import Endpoint, Recorder
from rdflib_timetravel._sources.sparql.endpoint import connection_of

#: As many rounds again come first, to warm the servers up.
ROUNDS = 100
SMALL, LARGE, CHAIN = 2000, 1_000_000, 10_000
#: The work that has the long chain.
BUSY = SMALL + 50


def write_chain(work):
    path = work / "chain.nq"
    lines = works.snapshot_quads(BUSY, 1, works.CREATED)
    for serial in range(2, CHAIN + 1):
        when = datetime(2019, 1, 1, tzinfo=UTC) + timedelta(seconds=serial)
        lines += works.snapshot_quads(
            BUSY, serial, when.isoformat(), works.retitling(BUSY, serial - 1, serial)
        )
    lines.append(f'<{works.work(BUSY)}> <{works.TITLE}> "{CHAIN}" <{works.GRAPH}> .\n')
    path.write_text("".join(lines))
    return path


@contextmanager
def serving(kind, work, name, files):
    if kind != "virtuoso":
        with stores.serving(kind, work, name, files, writable=True) as server:
            yield server
        return
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        server = Virtuoso(Path(scratch))
        try:
            server.load(b"".join(map(stores.read_nquads, files)))
            yield server
        finally:
            server.close()


def recorder_on(server):
    endpoint = Endpoint(server.url, update_url=server.update_url)
    return Recorder(endpoint, agent=f"{works.EX}curator", graph=works.GRAPH)


def contenders(server, kind, busy):
    """Ways to add one triple. Each call takes a number that no other call gets."""
    connection = connection_of(Endpoint(server.url, update_url=server.update_url))
    recorder = recorder_on(server)
    others = count(100)

    def insertion(entity, number):
        return f'INSERT DATA {{ GRAPH <{works.GRAPH}> {{ <{entity}> <{works.EX}note> "{number}" }} }}'

    def edit(number):
        with recorder.edit("A new title") as graph:
            graph.set((URIRef(works.work(busy)), URIRef(works.TITLE), Literal(str(number))))

    def forgetting(number):
        recorder._committer._chain_ends._remembered.clear()
        recorder.update(insertion(works.work(busy), number), "A note")

    def tidy():
        connection.update(
            f"DELETE WHERE {{ GRAPH <{works.GRAPH}> {{ <{works.work(busy)}> <{works.EX}note> ?o }} }}"
        )

    return tidy, {
        "plain": lambda number: connection.update(
            insertion(f"{works.EX}plain", number), direct=kind != "virtuoso"
        ),
        "update, a new entity each time": lambda number: recorder.update(
            insertion(works.work(next(others)), number), "A note"
        ),
        "update, the same entity": lambda number: recorder.update(
            insertion(works.work(busy), number), "A note"
        ),
        "edit, the same entity": edit,
        "update, the same entity, end unknown": forgetting,
    }


def one_triple(kind, work, cases, large):
    small = works.write_works(work, SMALL)
    inputs = {"small": (f"works-{SMALL}", [small], 7)}
    if "chain" in cases:
        inputs["chain"] = ("works-with-chain", [small, write_chain(work)], BUSY)
    if "large" in cases:
        inputs["large"] = (f"works-{large}", [works.write_works(work, large)], 7)
    with ExitStack() as stack:
        calls, tidying = {}, []
        for case, (name, files, busy) in inputs.items():
            tidy, ways = contenders(stack.enter_context(serving(kind, work, name, files)), kind, busy)
            tidying.append(tidy)
            calls.update({(case, way): call for way, call in ways.items()})
        times, numbers = {key: [] for key in calls}, count()
        for _ in range(2 * ROUNDS):
            for key, call in calls.items():
                times[key].append(seconds(call, next(numbers)))
            for tidy in tidying:  # The entity keeps its size, so that only its chain grows.
                tidy()
    medians = {key: median(values[ROUNDS:]) for key, values in times.items()}
    for (case, way), value in medians.items():
        ratios = f"{value / medians[case, 'plain']:.1f}x plain, {value / medians['small', way]:.2f}x small"
        print(f"{kind}, {case}: {way}: {value * 1000:.2f} ms, {ratios}")


def seconds(call, *arguments):
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def write_dump(path, triples):
    with path.open("w") as file:
        for number in range(triples):
            file.write(
                f'<{works.EX}{path.stem}-{number // 10}> <{works.EX}p{number % 10}> "value {number}" .\n'
            )
    return path


def bulk(kind, work):
    with serving(kind, work, f"works-{SMALL}", [works.write_works(work, SMALL)]) as server:
        for triples in (12_500, 25_000, 100_000):
            text = write_dump(work / f"bulk{triples}.nt", triples).read_text()
            taken = seconds(recorder_on(server).update, f"INSERT DATA {{ {text} }}")
            print(f"{kind}: {triples:,} triples in {taken:.1f} s, {taken / triples * 1e6:.0f} µs each")


def memory(work):
    """The peak heap of `replace`, for a dump in which one triple in a thousand has changed."""
    for triples in (50_000, 200_000):
        dump = write_dump(work / "dump.nt", triples)
        with serving("oxigraph", work, f"dump-{triples}", [dump]) as server:
            dump.write_text(dump.read_text().replace('000" .', '000, changed" .'))
            recorder = Recorder(Endpoint(server.url, update_url=server.update_url))
            tracemalloc.start()
            commit = recorder.replace(dump)
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        print(f"replace: {triples:,} triples, {len(commit.entities)} changed: {peak / 1e6:.0f} MB")


def files(work):
    for entities in (200, 2000, 20_000):
        path = work / "recorded.nq"
        path.write_bytes(stores.read_nquads(works.write_works(work, entities)))
        recorder = Recorder(path, graph=works.GRAPH)
        recorder.update(works.retitling(1, "old 1", "newer"))
        commits, copies = [], []
        for number in range(2, 10):
            commits.append(seconds(recorder.update, works.retitling(number, f"old {number}", "newer")))
            copies.append(seconds(copy_and_sync, path))
        print(
            f"a file of {len(path.read_bytes().splitlines()):,} quads: {median(commits) * 1000:.1f} ms for a commit, "
            f"which is {median(commits) / median(copies):.1f}x the time to copy and sync it"
        )


def copy_and_sync(path):
    with path.with_suffix(".copy").open("wb") as copy:
        copy.write(path.read_bytes())
        copy.flush()
        os.fsync(copy.fileno())


def curating(kind, work):
    """A merge and the erasure of a property, in a small store and in a large one."""
    with ExitStack() as stack:
        recorders = {}
        for size in (SMALL, 200_000):
            server = stack.enter_context(
                serving(kind, work, f"works-{size}", [works.write_works(work, size)])
            )
            recorders[size] = recorder_on(server)
        taken = {(call, size): [] for call in ("merge", "erase") for size in recorders}
        for number in range(100, 200, 5):
            for size, recorder in recorders.items():
                taken["merge", size].append(
                    seconds(recorder.merge, works.work(number), works.work(number + 2))
                )
                taken["erase", size].append(seconds(recorder.erase, works.work(number + 4), works.TITLE))
    for (call, size), times in taken.items():
        print(f"{kind}: {call} among {size:,} entities: {median(times) * 1000:.1f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--servers", default="oxigraph")
    parser.add_argument("--large", type=int, default=LARGE)
    arguments = parser.parse_args()
    arguments.work.mkdir(exist_ok=True)
    for kind in arguments.servers.split(","):
        if {"small", "large", "chain"} & set(arguments.cases):
            one_triple(kind, arguments.work, arguments.cases, arguments.large)
        if "curating" in arguments.cases:
            curating(kind, arguments.work)
        if "bulk" in arguments.cases:
            bulk(kind, arguments.work)
    if "memory" in arguments.cases:
        memory(arguments.work)
    if "files" in arguments.cases:
        files(arguments.work)


if __name__ == "__main__":
    main()
