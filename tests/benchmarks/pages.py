"""What the pages cost on histories of different sizes, each with an index. See docs/serving.md."""

import argparse
import gzip
import random
import statistics
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

sys.path[1:1] = [str(Path(__file__).resolve().parents[1]), str(Path(__file__).resolve().parents[2])]

import works
from support import web

PAGES = 150
WARM_UP = 10
COMMITS_ON_A_PAGE = 40
#: Every history of commits lasts as long, so that their charts have as many bars.
FIRST_COMMIT = datetime(2020, 1, 1, tzinfo=UTC)
LENGTH = timedelta(days=1000)


def read_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--work", type=Path, required=True, help="the folder that keeps the generated histories"
    )
    parser.add_argument("--indexes", type=Path, help="the folder for their indexes (default: --work)")
    parser.add_argument("--sizes", type=int, nargs="*", default=[2000, 1_000_000], help="numbers of entities")
    parser.add_argument("--commits", type=int, nargs="*", default=[1000, 100_000], help="numbers of commits")
    return parser.parse_args()


def write_commits(folder, count):
    """The file of a history in which each commit creates one work."""
    path = folder / f"commits-{count}.nq.gz"
    if not path.exists():
        unfinished = path.with_suffix(".part")
        with gzip.open(unfinished, "wt", compresslevel=1, encoding="utf-8") as file:
            for number in range(count):
                created = FIRST_COMMIT + number * (LENGTH / count)
                file.writelines(works.snapshot_quads(number, 1, created.isoformat()))
                file.write(f'<{works.work(number)}> <{works.TITLE}> "title {number}" .\n')
        unfinished.rename(path)
    return path


def timed(client, path, **parameters):
    start = time.perf_counter()
    page = client.get(path, params=parameters)
    return page, time.perf_counter() - start


def visit_works(client, size):
    """Yield the seconds of each turn's pages. Every tenth work has two versions, and none is asked for twice."""
    for number in random.Random(0).sample(range(10, size, 10), WARM_UP + PAGES):
        entity, entity_seconds = timed(client, "/entity", iri=works.work(number))
        assert web.rows_of(entity, "removed")[0].endswith(f"old {number}"), entity.text
        assert web.rows_of(entity, "added")[0].endswith(f"new {number}"), entity.text
        log, log_seconds = timed(client, "/")
        assert f"{size:,} entities" in log.text
        yield {"an entity": entity_seconds, "the log": log_seconds}


def visit_commits(client, count):
    """The same for any page of the log, with its chart, and for a commit on that page."""
    for number in random.Random(0).sample(range(count), WARM_UP + PAGES):
        log, log_seconds = timed(client, "/", page=(count - 1 - number) // COMMITS_ON_A_PAGE + 1)
        commit, commit_seconds = timed(client, web.link(log, works.work(number)))
        assert web.rows_of(commit, "added")[0].endswith(f"title {number}"), commit.text
        yield {"the log": log_seconds, "a commit": commit_seconds}


def measure(unit, sizes, write, visit, options):
    """Ask a server of each size in turn, so that other work on the machine slows them all alike."""
    seconds = defaultdict(list)
    with ExitStack() as servers:
        visits = {}
        for size in sizes:
            data = write(options.work, size)
            index = (options.indexes or options.work) / f"pages-{size}-{unit}.db"
            client = servers.enter_context(web.serve_command("--data", data, "--index", index))
            visits[size] = visit(client, size)
        for _ in range(WARM_UP + PAGES):
            for size, turns in visits.items():
                for page, taken in next(turns).items():
                    seconds[page, size].append(taken)
    for (page, size), times in sorted(seconds.items()):
        median = 1000 * statistics.median(times[WARM_UP:])
        print(
            f"{page:<9} among {size:>9,} {unit}: median {median:.1f} ms, the first {1000 * times[0]:.0f} ms"
        )


def main():
    options = read_options()
    options.work.mkdir(parents=True, exist_ok=True)
    measure("entities", options.sizes, works.write_works, visit_works, options)
    measure("commits", options.commits, write_commits, visit_commits, options)


if __name__ == "__main__":
    main()
