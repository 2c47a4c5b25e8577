"""A pattern with no subject, by a scan and through each server's text index: `python text_indexes.py [UPDATES]`.

Each query is asked of a new archive, so its time includes the trial that an index must pass.
"""

import statistics
import sys
import tempfile
import time
import warnings
from contextlib import closing
from pathlib import Path

sys.path[1:1] = [str(Path(__file__).resolve().parents[1]), str(Path(__file__).resolve().parents[2])]

from support.java.blazegraph import Blazegraph
from support.java.fuseki import Fuseki
from support.oracle import EX
from support.provenance import G, changed_in_2021
from support.servers import Virtuoso

from rdflib_timetravel import Archive, Endpoint, HistoryWarning

WARM_UPS = 10
QUERIES = 15
CITED_BY_EACH = 5


def cited_by(number):
    return [EX[f"cited/{number}x{place}"] for place in range(CITED_BY_EACH)]


def history(updates):
    """Each work cited five others in 2020, and dropped them in 2021."""
    lines = []
    for number in range(updates):
        work = EX[f"work/{number}"]
        triples = " ".join(f"<{work}> <{EX.cites}> <{cited}> ." for cited in cited_by(number))
        lines.append(f'<{work}> <{EX.title}> "Work {number}" {G} .\n')
        lines.append(changed_in_2021(f"DELETE DATA {{ GRAPH {G} {{ {triples} }} }}", work))
    return "".join(lines)


def compare(label, url, engine, updates):
    """Print the median times. The first queries of each kind warm the server, and are not counted."""
    times = {None: [], engine: []}
    for number in range(0, updates, updates // (WARM_UPS + QUERIES)):
        for text_search, taken in times.items():
            start = time.perf_counter()
            past = Archive(Endpoint(url, text_search=text_search)).at("2020")
            citing = list(past.subjects(EX.cites, cited_by(number)[0]))
            taken.append(1000 * (time.perf_counter() - start))
            assert citing == [EX[f"work/{number}"]]
    scan, search = (statistics.median(taken[WARM_UPS:]) for taken in times.values())
    print(f"| {label} | {scan:.0f} | {search:.0f} | {scan / search:.1f}x |", flush=True)


def main(updates):
    warnings.simplefilter("error", HistoryWarning)  # An index that fails its trial would be timed as a scan.
    nquads = history(updates)
    print("| Server | Scan (ms) | Text index (ms) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Fuseki(Path(folder), quick_start=False) as fuseki:
        for index in ("standard", "whitespace"):
            compare(
                f"Fuseki on TDB2, {index}",
                fuseki.dataset("tdb2", True, index).load(nquads),
                "fuseki",
                updates,
            )
    with tempfile.TemporaryDirectory() as folder, closing(Virtuoso(Path(folder))) as virtuoso:
        compare("Virtuoso", virtuoso.load(nquads, text_index=True), "virtuoso", updates)
    with tempfile.TemporaryDirectory() as folder, Blazegraph(Path(folder), quick_start=False) as blazegraph:
        compare("Blazegraph", blazegraph.dataset(index="standard").load(nquads), "blazegraph", updates)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5000)
