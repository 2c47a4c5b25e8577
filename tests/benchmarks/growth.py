"""How the cost of one question grows with the archive, on generated works.

The sizes are contenders in one turn, named like "index at 2,000". Each question is about works that every size has.
"""

import random
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime

import indexes
import stores
import works
from harness import Case, Contender, summarize
from support import servers
from works import CITES, THEN, TITLE, work

NAME = "works"
SIZES = [2_000, 20_000, 200_000, 1_000_000]
#: Without an index, a scan or an opening of anything larger takes minutes.
LARGEST_WITHOUT_INDEX = 200_000
CATCH_UP_SIZE = 200_000
CHANGES = 100
WHOLE_VERSION_SIZE = 20_000

#: A program that opens files, through an index if it is given one, and prints the works with a title.
FIRST_QUESTION = f"""
import sys
from rdflib import Literal, URIRef
from rdflib_timetravel import Archive
options = {{"index": sys.argv[2]}} if sys.argv[2:] else {{}}
past = Archive(sys.argv[1], **options).at("{THEN.isoformat()}")
for subject in past.subjects(URIRef("{TITLE}"), Literal("old 10")):
    print(subject)
"""


def case_of(where, answers, when=THEN):
    """A case whose rows each hold one term."""
    return Case({"where": where, "when": when}, Counter((term,) for term in answers), len(answers))


def by_literal(number):
    return case_of(f'?s <{TITLE}> "old {number}"', [f"<{work(number)}>"])


def by_backward_link(number):
    return case_of(f"?s <{CITES}> <{work(number)}>", [f"<{work(number - 1)}>"])


def from_an_iri():
    cited = range(1, works.CITED_BY_FIRST + 1)
    rows = Counter((f"<{work(number)}>", f'"old {number}"') for number in cited)
    where = f"<{work(0)}> <{CITES}> ?c . ?c <{TITLE}> ?t"
    return Case({"where": where, "when": THEN}, rows, len(rows))


def retitled_works(count):
    """Some of the works whose title has changed, but not those that the first work cites too."""
    return random.Random(1).sample(range(30, SIZES[0], 10), count)


def serving(benchmark, size, writable=False):
    files = [works.write_works(benchmark.work, size)]
    return stores.serving(benchmark.options.server, benchmark.work, f"works-{size}", files, writable)


def file_index(benchmark, size):
    return indexes.index_path(benchmark, f"works-{size}", works.write_works(benchmark.work, size))


def build_from_files(benchmark, size):
    """A new process builds the index. Against it, one from the earlier checkout opens the same file."""
    path, index = works.write_works(benchmark.work, size), file_index(benchmark, size)
    indexes.remove_index(index)
    contenders = [Contender("index", "index", ["-c", FIRST_QUESTION, path, index])]
    if benchmark.runs("earlier") and size <= LARGEST_WITHOUT_INDEX:
        contenders.append(Contender("earlier", "earlier", ["-c", FIRST_QUESTION, path]))
    figures = {}
    for contender in contenders:
        outcome = benchmark.ask(contender, {})
        figures[contender.name] = summarize([outcome], wrong=int(outcome.answer != [work(10)]))
    benchmark.record(f"works-{size}", "build from files", figures, **indexes.sizes(index, path))


def show(benchmark):
    """The whole `show` command on files. With an index it has been run before; without, that makes no difference."""
    lines = [f"<{work(10)}> <{CITES}> <{work(11)}> .", f'<{work(10)}> <{TITLE}> "old 10" .']
    case = Case({}, lines, len(lines))
    indexed, plain = [], []
    for size in benchmark.options.sizes:
        command = ["-m", "rdflib_timetravel", "show", work(10), "--at", THEN.isoformat(), "--format", "nt"]
        command += ["--data", works.write_works(benchmark.work, size)]
        index = file_index(benchmark, size)
        indexed.append(Contender(f"index at {size:,}", "index", [*command, "--index", index]))
        if size <= LARGEST_WITHOUT_INDEX:
            plain.append(Contender(f"live at {size:,}", "live", [*command, "--no-index"]))
            plain.append(Contender(f"earlier at {size:,}", "earlier", command))
    benchmark.rehearse(indexed, {})
    benchmark.compare(NAME, "show", benchmark.sample([case] * 5), indexed)
    benchmark.compare(NAME, "show", [case], plain)


def retitle(server, last_digit):
    """Give one title to a hundred works, as an OCDM writer would. Returns the case that finds them."""
    now = datetime.now(UTC)
    title = f"changed {last_digit}"
    numbers = range(last_digit, CHANGES * 10, 10)
    updates = []
    for number in numbers:
        update = works.retitling(number, f"old {number}", title)
        graph = f"<{work(number)}/prov/>"
        lines = works.snapshot_quads(number, 2, now.isoformat(), update)
        triples = "".join(lines).replace(f" {graph} .\n", " .\n")
        updates += [f"INSERT DATA {{ GRAPH {graph} {{ {triples} }} }}", update]
    servers.post(server.update_url, update=";\n".join(updates))
    return case_of(f'?s <{TITLE}> "{title}"', [f"<{work(number)}>" for number in numbers], now)


def catch_up(benchmark, size):
    """Build an index of a server, then three times change the server and catch up."""
    name = f"works-{size}"
    with serving(benchmark, size, writable=True) as server:
        index = indexes.index_path(benchmark, f"changed-{name}", server.url)
        files = [works.write_works(benchmark.work, size)]
        build = indexes.measure_build(benchmark, name, server.url, index, by_literal(10), files)
        # Nothing has changed yet, so the other rows can have this index and need not build their own.
        indexes.copy_index(index, indexes.index_path(benchmark, name, server.url))
        indexes.bring_up_to_date(benchmark, server.url, index, by_literal(10))
        outcomes, wrong = [], 0
        for last_digit in (1, 2, 3):
            case = retitle(server, last_digit)
            outcomes.append(benchmark.ask(indexes.catching_up(server.url, index), case.arguments))
            wrong += outcomes[-1].answer != case.truth
        benchmark.stop_workers()
        indexes.remove_index(index)
    figures = {"catching up": summarize(outcomes, wrong), "build": summarize([build], wrong=0)}
    benchmark.record(name, "catch-up", figures, queries=len(outcomes), rows=CHANGES)


def live_contenders(urls):
    contenders = []
    for size, url in urls.items():
        for kind in ("live", "earlier"):
            contenders.append(Contender(f"{kind} at {size:,}", kind, "tasks.version", {"source": url}))
    return contenders


def indexed_contenders(benchmark, urls):
    """An index of each size's file, and of each server that is not too large, all up to date."""
    of_files, of_servers = [], []
    for size in urls:
        arguments = {"source": works.write_works(benchmark.work, size), "index": file_index(benchmark, size)}
        of_files.append(Contender(f"index of files at {size:,}", "index", "tasks.version", arguments))
    benchmark.rehearse(of_files, by_literal(10).arguments)
    for size, url in reversed(urls.items()):  # the longest build first, or the others would be stale after it
        if size <= benchmark.options.largest_server_index:
            index = indexes.index_path(benchmark, f"works-{size}", url)
            indexes.bring_up_to_date(benchmark, url, index, by_literal(10))
            arguments = {"source": url, "index": index}
            of_servers.insert(0, Contender(f"index at {size:,}", "index", "tasks.version", arguments))
    return of_files + of_servers


def questions(benchmark, urls):
    scanning = live_contenders({size: url for size, url in urls.items() if size <= LARGEST_WITHOUT_INDEX})
    benchmark.rehearse(live_contenders(urls), from_an_iri().arguments)
    if benchmark.wants("iri"):
        benchmark.compare(NAME, "iri", benchmark.sample([from_an_iri()] * 30), live_contenders(urls))
    rows = {"literal": by_literal, "backward": by_backward_link}
    for row, make_case in rows.items():
        if benchmark.wants(row):
            cases = [make_case(number) for number in retitled_works(100)]
            indexed = indexed_contenders(benchmark, urls)
            benchmark.compare(NAME, row, benchmark.sample(cases), indexed, cases_per_turn=10)
            benchmark.rehearse(scanning, make_case(10).arguments)
            benchmark.compare(NAME, row, benchmark.sample(cases[:40]), scanning)


def whole_version(benchmark, size):
    counts = {(TITLE, "old"): size, (CITES, None): size + works.CITED_BY_FIRST - 1}
    with serving(benchmark, size) as server:
        index = indexes.index_path(benchmark, f"works-{size}", server.url)
        indexes.bring_up_to_date(benchmark, server.url, index, by_literal(10))
        live = {"source": server.url}
        contenders = [
            Contender("live", "live", "tasks.whole_version", live),
            Contender("earlier", "earlier", "tasks.whole_version", live),
            Contender("index", "index", "tasks.whole_version", {**live, "index": index}),
        ]
        case = Case({"when": THEN}, counts, sum(counts.values()))
        benchmark.compare(f"works-{size}", "iterate", [case], contenders)


def largest_up_to(sizes, limit):
    return max((size for size in sizes if size <= limit), default=min(sizes))


def measure(benchmark):
    sizes = benchmark.options.sizes
    if benchmark.wants("build") and benchmark.runs("index"):
        for size in sizes:
            build_from_files(benchmark, size)
    if benchmark.wants("show"):
        show(benchmark)
    if benchmark.wants("catch-up") and benchmark.runs("index"):
        catch_up(benchmark, largest_up_to(sizes, CATCH_UP_SIZE))
    if benchmark.wants("iri", "literal", "backward"):
        with ExitStack() as running:
            urls = {size: running.enter_context(serving(benchmark, size)).url for size in sizes}
            questions(benchmark, urls)
    if benchmark.wants("iterate"):
        whole_version(benchmark, largest_up_to(sizes, WHOLE_VERSION_SIZE))
