"""Other people's data, read from the folder that TIMETRAVEL_DATA names."""

import csv
import gzip
import hashlib
import os
import re
from collections import defaultdict
from pathlib import Path

import pyoxigraph
import pytest
import rdflib

from rdflib_timetravel import convert, from_patch

SCHEMA_GRAPH = "https://schema.org/graph/"
OCC = "https://w3id.org/oc/corpus/br/"
CITED_TITLES = (
    f"SELECT ?c ?t {{ <{OCC}1> <http://purl.org/spar/cito/cites> ?c . ?c <{rdflib.DCTERMS.title}> ?t }}"
)


def folder(name):
    root = os.environ.get("TIMETRAVEL_DATA")
    if not root or not (Path(root) / name).exists():
        pytest.skip(f"set TIMETRAVEL_DATA to a folder that holds {name}")
    return Path(root).resolve() / name


def versions(name):
    with (folder(name) / "versions.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def convert_schemaorg(name, target, graph=SCHEMA_GRAPH):
    first = (versions(name)[0]["time"], folder(name) / "v0.nt.gz")
    convert(from_patch(folder(name) / "changes.rdfp.gz", first), target, target, graph=graph)
    return target


def true_states(name):
    """Yield (time, graph) for each version, replayed by rdflib alone. It is one graph, changed in place."""
    graph = rdflib.Graph().parse(data=gzip.decompress((folder(name) / "v0.nt.gz").read_bytes()), format="nt")
    patches = gzip.decompress((folder(name) / "changes.rdfp.gz").read_bytes()).decode().split("H time ")
    for version, patch in zip(versions(name), patches, strict=True):
        for mark, apply in (("D ", graph.remove), ("A ", graph.add)):
            lines = "\n".join(line[2:] for line in patch.split("\n") if line.startswith(mark))
            for triple in rdflib.Graph().parse(data=lines, format="nt"):
                apply(triple)
        assert len(graph) == int(version["triples"])
        yield version["time"], graph


class Digests(dict):
    """The checksum that versions.tsv records: of the sorted N-Triples lines, as pyoxigraph prints them."""

    def __missing__(self, term):
        if isinstance(term, rdflib.Literal):
            datatype = term.datatype and pyoxigraph.NamedNode(term.datatype)
            self[term] = str(pyoxigraph.Literal(term, language=term.language, datatype=datatype))
        else:
            self[term] = f"<{term}>"
        return self[term]

    def of(self, graph):
        lines = sorted([f"{self[s]} {self[p]} {self[o]} ." for s, p, o in graph])
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def occ_quads():
    return b"".join(
        gzip.decompress((folder("occ-2018") / name).read_bytes()) for name in ("data.nq.gz", "prov.nq.gz")
    )


def occ_at(when):
    """The 2018 corpus at a moment, by the plainest undo there is: each later update is read as Turtle and reversed."""
    graph, snapshots = rdflib.Graph(), defaultdict(dict)
    data = gzip.decompress((folder("occ-2018") / "data.nq.gz").read_bytes())
    graph.parse(data=re.sub(rb" <[^>\s]*> \.\n", b" .\n", data), format="nt")
    for quad in pyoxigraph.parse(
        gzip.decompress((folder("occ-2018") / "prov.nq.gz").read_bytes()), pyoxigraph.RdfFormat.N_QUADS
    ):
        snapshots[quad.subject.value][re.split("[#/]", quad.predicate.value)[-1]] = quad.object.value
    later = [
        (name, s)
        for name, s in snapshots.items()
        if s.get("generatedAtTime", "") > f"{when:%Y-%m-%dT%H:%M:%S}"
    ]
    for name, snapshot in sorted(later, key=lambda item: -int(item[0].rpartition("/")[2])):
        for operation in reversed(
            re.split(r"(?=(?:INSERT|DELETE) DATA)", snapshot.get("hasUpdateQuery", ""))[1:]
        ):
            triples = operation[operation.index("{", operation.index("GRAPH")) + 1 :].rstrip("; }.") + " ."
            for triple in rdflib.Graph(bind_namespaces="none").parse(data=triples, format="turtle"):
                (graph.remove if operation.startswith("INSERT") else graph.add)(triple)
        if name.endswith("/se/1"):
            graph.remove((rdflib.URIRef(snapshot["specializationOf"]), None, None))
    return graph
