"""How the native engine's cost grows with the archive, through an index. See docs/performance.md.

    python tests/benchmarks/scaling.py WORK_FOLDER [--largest 1000000]

Each generated work is created in a second of its own, and every tenth is retitled in another.
"""

import argparse
import gzip
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

sys.path[1:1] = [str(Path(__file__).resolve().parents[1]), str(Path(__file__).resolve().parents[2])]

import works
from ordinary import take_turns

from rdflib_timetravel import Archive

PREFIX = f"PREFIX : <{works.EX}> PREFIX title: <{works.TITLE}> PREFIX cites: <{works.CITES}> "
GROWING = {
    "A count": "SELECT (COUNT(*) AS ?n) { ?s title: ?t }",
    "GROUP BY with NOT EXISTS": """SELECT ?kind (COUNT(*) AS ?n) { ?s title: ?t BIND(SUBSTR(?t, 1, 3) AS ?kind)
        FILTER NOT EXISTS { ?s cites: ?other . ?other title: ?new FILTER(STRSTARTS(?new, 'new')) } } GROUP BY ?kind""",
    "The ten most cited": "SELECT ?b (COUNT(*) AS ?n) { ?a cites: ?b } GROUP BY ?b ORDER BY DESC(?n) ?b LIMIT 10",
}
SMALL = {
    "From an IRI": "SELECT ?t { :w0 cites: ?cited . ?cited title: ?t }",
    "ASK": "ASK { ?a cites: ?b . ?b title: ?t }",
    "LIMIT 10": "SELECT * { ?a cites: ?b . ?b title: ?t } LIMIT 10",
}
#: Prints the number of periods, the last count, and the peak memory in MB.
COUNT_ALL = """import re, sys
from rdflib_timetravel import Archive
periods = 0
for period in Archive(sys.argv[1], index=sys.argv[2]).query_versions("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"):
    periods += 1
print(periods, period.result[0].n, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)"""


def own_times(number):
    """A work's quads, with times that no other work has."""
    text = "".join(works.work_quads(number))
    for shared in (works.CREATED, works.RETITLED):
        own = datetime.fromisoformat(shared) + timedelta(seconds=number)
        text = text.replace(shared, f"{own:%Y-%m-%dT%H:%M:%SZ}")
    return text


def paths_of(work, size):
    path = work / f"dated-works-{size}.nq.gz"
    if not path.exists():
        with gzip.open(path.with_suffix(".part"), "wt", compresslevel=1, encoding="utf-8") as file:
            file.writelines(map(own_times, range(size)))
        path.with_suffix(".part").rename(path)
    index = work / f"dated-works-{size}.db"
    Archive(path, index=index).history(works.work(0))
    return path, index


def at_a_moment(path, index, query):
    return list(Archive(path, index=index, engine="native").at(datetime(2019, 1, 1, tzinfo=UTC)).query(query))


def across_time(path, index, query):
    return sum(1 for _ in Archive(path, index=index).query_versions(query))


def compare(work, sizes, queries, ask):
    print(f"| {ask.__name__} | {sizes[0]:,} (ms) | {sizes[1]:,} (ms) | Ratio |\n|---|---|---|---|")
    for name, query in queries.items():
        seconds, answers = take_turns(
            {size: partial(ask, *paths_of(work, size), PREFIX + query) for size in sizes}
        )
        assert all(answers.values())
        small, large = seconds.values()
        print(f"| {name} | {1000 * small:,.1f} | {1000 * large:,.1f} | {large / small:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--largest", type=int, default=1_000_000)
    arguments = parser.parse_args()
    work, largest = arguments.work, arguments.largest
    compare(work, (2000, 20_000), GROWING, across_time)
    compare(work, (2000, largest), SMALL, at_a_moment)
    compare(work, (2000, largest), SMALL, across_time)
    periods, count, memory = subprocess.check_output(
        [sys.executable, "-c", COUNT_ALL, *paths_of(work, largest)], text=True
    ).split()
    assert int(count) == 2 * largest + works.CITED_BY_FIRST - 1
    print(f"COUNT(*) of everything across time: {int(periods):,} periods, in {memory} MB")


if __name__ == "__main__":
    main()
