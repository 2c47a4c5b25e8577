"""What a page of commits, one commit and the chart cost in histories of different lengths, each with an index.

Each commit creates or retitles one work, ten minutes after the commit before it. There are three agents.
"""

import argparse
import resource
import statistics
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from works import EX, GRAPH, PROV, TITLE, retitling, snapshot_quads, work

from rdflib_timetravel import Archive, Git
from rdflib_timetravel._archive.archive import reader_of

START = datetime(2020, 1, 1, tzinfo=UTC)
STEP = timedelta(minutes=10)
#: Each work has this many versions, so that an answer is as large in a long history as in a short one.
VERSIONS = 10
PAGE = 50
BARS = 50
TURNS = 30


def read_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True, help="the folder for the histories and indexes")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 100_000], help="numbers of commits")
    parser.add_argument("--git", action="store_true", help="read repositories, and not OCDM")
    return parser.parse_args()


def write_ocdm(path, size):
    with path.open("w", encoding="utf-8") as file:
        for number in range(size):
            entity, version = divmod(number, VERSIONS)
            update = retitling(entity, number - 1, number) if version else None
            file.writelines(snapshot_quads(entity, version + 1, (START + number * STEP).isoformat(), update))
            snapshot, graph = f"<{work(entity)}/prov/se/{version + 1}>", f"<{work(entity)}/prov/>"
            file.write(f"{snapshot} <{PROV}wasAttributedTo> <{EX}agent{number % 3}> {graph} .\n")
            if version == VERSIONS - 1:
                file.write(f'<{work(entity)}> <{TITLE}> "{number}" <{GRAPH}> .\n')


def write_repository(path, size):
    commands = []
    for number in range(size):
        author = f"A <agent{number % 3}@example.org> {(START + number * STEP).timestamp():.0f} +0000"
        content = f'<{work(number // VERSIONS)}> <{TITLE}> "{number}" .\n'
        commands.append(f"commit refs/heads/main\ncommitter {author}\ndata 4\nEdit\n")
        commands.append(f"M 100644 inline works.nt\ndata {len(content)}\n{content}\n")
    subprocess.run(["git", "init", "--quiet", "--initial-branch", "main", path], check=True)
    subprocess.run(
        ["git", "-C", path, "fast-import", "--quiet"], input="".join(commands).encode(), check=True
    )


def opener(options, size):
    """A function that opens the history of this size, which is written only once."""
    path = options.work / (f"commits-{size}.git" if options.git else f"commits-{size}.nq")
    if not path.exists():
        (write_repository if options.git else write_ocdm)(path, size)
    source = Git(path, "works.nt") if options.git else path
    return lambda: reader_of(Archive(source, index=f"{path}.db"))


def questions(open_reader, size):
    """Each question is about another part of the history at each turn, and checks its answer."""
    reader = open_reader()
    agent = reader.agents()[0].node
    places = [size * (turn + 1) // (TURNS + 2) for turn in range(TURNS)]
    identifiers = [reader.log()[place].commit.id for place in places]
    boundaries = [START + STEP * (size * bar // BARS) for bar in range(BARS + 1)]

    def page(turn):
        entries = reader.log().newest(places[turn] - PAGE // 2, PAGE)
        assert entries[PAGE // 2].commit.time == START + (size - 1 - places[turn]) * STEP

    def page_of_an_agent(turn):
        entries = reader.log(agent=agent).newest(places[turn] // 4, PAGE)
        assert [entry.commit.agents for entry in entries] == [(agent,)] * PAGE

    def one_commit(turn):
        ((_, _, title, _),) = reader.commit(identifiers[turn]).delta.added
        assert str(title) == str(places[turn])

    def chart(_):
        assert reader.log().counts(boundaries) == [size // BARS] * BARS

    def newest_from_a_new_archive(_):
        new = open_reader()
        (newest,) = islice(new.commits(newest_first=True), 1)
        new.provider.close()
        assert newest.time == START + (size - 1) * STEP

    return [page, page_of_an_agent, one_commit, chart, newest_from_a_new_archive]


def cpu_seconds():
    """Those of this process, and of the git commands that it has run."""
    usages = map(resource.getrusage, [resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN])
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main():
    options = read_options()
    options.work.mkdir(parents=True, exist_ok=True)
    asked = [questions(opener(options, size), size) for size in options.sizes]
    print("Median CPU time at", " and at ".join(f"{size:,}" for size in options.sizes), "commits")
    for rivals in zip(*asked, strict=True):
        seconds = {question: [] for question in rivals}
        for turn in range(TURNS):
            for question in rivals:
                start = cpu_seconds()
                question(turn)
                seconds[question].append(cpu_seconds() - start)
        medians = [statistics.median(each) for each in seconds.values()]
        figures = "".join(f"{1000 * median:9.2f} ms" for median in medians)
        print(f"{rivals[0].__name__.replace('_', ' '):26}{figures}{medians[-1] / medians[0]:7.2f}x")


if __name__ == "__main__":
    main()
