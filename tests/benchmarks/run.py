"""The benchmark. It needs the `dev` extra, and TIMETRAVEL_DATA as for the tests."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import conversion
import report
import scale
import versions
import workloads

# The peer is slow enough that some runs take only every nth query.
SAMPLING = {
    "daily": {"patterns": 1, "joins": 3},
    "hourly": {"patterns": 1, "joins": 5},
    "instant": {"patterns": 7, "joins": 10},
    "schemaorg": {"patterns": 1, "joins": 1},
}
OTHERS = {
    "occ-2018": scale.occ,
    "large-stores": scale.large_stores,
    "streaming": scale.streaming,
    "parser": scale.parser,
    "conversion": conversion.measure,
}
PARTS = ["cold", "warm", "all-versions"]


def measurements(name, work, arguments):
    if name in OTHERS:
        return name, OTHERS[name](work)
    workload = (
        workloads.schemaorg(work) if name == "schemaorg" else workloads.bear(name, work, arguments.bear)
    )
    parts = [part for part in arguments.parts if part != "all-versions" or name == "instant"]
    return workload.name, versions.measure(workload, work, SAMPLING[name], parts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SAMPLING, *OTHERS], default=[*SAMPLING, *OTHERS])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--bear", type=Path, help="real BEAR-B: a folder with daily/, hourly/ and instant/")
    parser.add_argument("--work", type=Path, help="keep the generated stores and results.json here")
    parser.add_argument("--chart", type=Path, help="write the chart here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = arguments.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        results = {}
        for name in arguments.only:
            label, runs = measurements(name, work, arguments)
            for run, figures in runs:
                results.setdefault(label, {})[run] = figures
                print(report.row(results, label, run), file=sys.stderr, flush=True)
                (work / "results.json").write_text(json.dumps(results))
    print(report.markdown(results))
    if arguments.chart:
        report.chart(results, arguments.chart)
    wrong = sum(
        figures.get("ours", figures).get("wrong", 0) for runs in results.values() for figures in runs.values()
    )
    return f"{wrong} of our answers were wrong" if wrong else None


if __name__ == "__main__":
    sys.exit(main())
