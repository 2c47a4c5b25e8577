"""The histories that are measured, each with its queries and its true states."""

import gzip
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import rdflib
from lookalike import generate
from rdflib.plugins.parsers.ntriples import W3CNTriplesParser
from support import outside

from rdflib_timetravel import convert, from_folder

GRAPH = "https://example.org/graph/"
START = datetime(2015, 8, 1, tzinfo=UTC)
STEPS = {"daily": timedelta(days=1), "hourly": timedelta(hours=1), "instant": timedelta(minutes=1)}


def read_lines(paths):
    paths = paths if isinstance(paths, list) else [paths]
    contents = (
        gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes() for path in paths
    )
    return {
        line.strip()
        for content in contents
        for line in content.decode().split("\n")
        if line.strip()[:1] in ("<", "_")
    }


def triples_of(lines):
    found = set()
    W3CNTriplesParser(SimpleNamespace(triple=lambda *triple: found.add(triple))).parsestring("\n".join(lines))
    return found


@dataclass
class Workload:
    name: str
    ocdm: Path
    times: list
    patterns: list
    joins: list
    #: A call that yields each version's (added, deleted) triples, read by rdflib and not by the converter.
    changes: object

    def states(self, versions):
        """The true state of some versions, as plain in-memory rdflib graphs."""
        state, graphs = set(), {}
        for number, (added, deleted) in enumerate(islice(self.changes(), max(versions) + 1)):
            state.difference_update(deleted)
            state.update(added)
            if number in versions:
                graphs[number] = rdflib.Graph()
                graphs[number] += state
        return graphs


def write_lookalike(folder, granularity, versions=None):
    """As BEAR's changeset layout."""
    folder.mkdir(parents=True)
    for number, sides in enumerate(
        islice(generate(outside.folder("bear-b") / "stats", granularity), versions), 1
    ):
        names = (
            [f"data-{side}_{number - 1}-{number}.nt" for side in ("added", "deleted")]
            if number > 1
            else ["1.nt"]
        )
        for name, triples in zip(names, sides, strict=False):
            (folder / name).write_text(
                "".join(" ".join(triple) + " .\n" for triple in triples), encoding="utf-8"
            )
    return folder


def bear(granularity, work, real):
    """BEAR-B from `real`/daily, /hourly or /instant in either layout; without it, the look-alike."""
    name = f"BEAR-B {granularity}" if real else f"{granularity} look-alike"
    folder, ocdm = (real or work) / granularity, work / f"{name}.nq"
    if not real and not folder.exists():
        write_lookalike(folder, granularity)
    revisions = from_folder(folder, start=START, step=STEPS[granularity])
    if not ocdm.exists():
        convert(revisions, ocdm, ocdm, graph=GRAPH, agent="https://example.org/editor")

    def changes():
        state = set()
        for revision in revisions:
            if revision.content:
                before, state = state, read_lines(revision.content)
                sides = state - before, before - state
            else:
                sides = read_lines(revision.added), read_lines(revision.removed)
            yield [triples_of(side) for side in sides]

    queries = outside.folder("bear-b") / "queries"
    patterns = [
        line.strip(" .")
        for path in sorted(queries.glob("lookup/*"))
        for line in path.read_text().splitlines()
        if line.strip()
    ]
    joins = [path.read_text().strip().strip("{}") for path in sorted(queries.glob("join/*"))]
    return Workload(
        name, ocdm, [revision.when for revision in revisions], patterns, joins, cache(lambda: list(changes()))
    )


def schemaorg(work):
    ocdm, schema = work / "schemaorg-commits.nq", rdflib.Namespace("https://schema.org/")
    if not ocdm.exists():
        outside.convert_schemaorg("schemaorg-commits", ocdm)

    def changes():
        state = set()
        for _, graph in outside.true_states("schemaorg-commits"):
            before, state = state, set(graph)
            yield state - before, before - state

    below = f"<{rdflib.RDFS.subClassOf}>"
    patterns = [f"?s {below} <{schema[name]}>" for name in ("Event", "Place", "CreativeWork", "Organization")]
    patterns += [f"?s <{schema[name]}> ?o" for name in ("supersededBy", "inverseOf", "source", "isPartOf")]
    joins = [f"{pattern} . ?s <{rdflib.RDFS.label}> ?y" for pattern in patterns[:4]]
    times = [datetime.fromisoformat(version["time"]) for version in outside.versions("schemaorg-commits")]
    return Workload("schemaorg-commits", ocdm, times, patterns, joins, cache(lambda: list(changes())))
