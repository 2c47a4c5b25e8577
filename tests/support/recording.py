"""The places that a recorder writes to, each with a way to look inside that does not use the package."""

import gzip
import json
import multiprocessing

import pyoxigraph
import pytest
import rdflib
from hypothesis import settings
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID

from rdflib_timetravel import Archive, Endpoint, Recorder
from support import reference
from support.servers import post
from support.spelled import DEFAULT, Quad, nquads

AGENT = "https://example.org/curator"
PREFIXES = "PREFIX : <https://example.org/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
FILES = ["file", "two files"]
SERVERS = ["oxigraph", "two oxigraphs", "virtuoso", "fuseki_tdb2"]
#: These are tried only under the long profile, or by the tests that are about their habits.
MORE_SERVERS = ["union", "fuseki", "fuseki_tdb2_union", "blazegraph"]
WORKING_GRAPHS = ("<urn:rdflib-timetravel:claims", "<urn:rdflib-timetravel:scratch")
PROCESSES = multiprocessing.get_context("fork")


def is_long():
    return settings.default.max_examples > 100


def places(*kinds):
    """Run a test with each of these as its `place`."""
    return pytest.mark.parametrize("place", kinds, indirect=True)


@pytest.fixture
def place(request, tmp_path):
    kind = request.param
    if kind in FILES:
        made = Files(tmp_path, apart=kind == "two files")
    elif kind == "dataset":
        made = Dataset()
    elif kind == "two oxigraphs":
        made = Server(kind, request.getfixturevalue("oxigraph"), request.getfixturevalue("second_oxigraph"))
    else:
        made = Server(kind, request.getfixturevalue(kind))
    made.kind = kind
    made.load("")
    return made


class Place:
    #: Where triples with no graph go.
    graph = DEFAULT
    is_apart = False

    def recorder(self, **options):
        return Recorder(
            *self.sources(), **{"agent": AGENT, "graph": self.graph.strip("<>") or None, **options}
        )

    def archive(self, **options):
        return Archive(*self.sources(), **options)

    def data(self):
        return {quad for quad in self.everything() if not quad.graph.endswith("/prov/>")}

    def leftovers(self):
        """What a recorder stores only while it works."""
        return {quad for quad in self.everything() if quad.graph.startswith(WORKING_GRAPHS)}


class Files(Place):
    def __init__(self, folder, apart):
        self.is_apart = apart
        self.paths = [folder / "data.nq", folder / "provenance.nq.gz"][: 1 + apart]

    def sources(self):
        return self.paths

    def load(self, text):
        for path in self.paths:
            path.unlink(missing_ok=True)
            path.with_name(f".{path.name}.recorded").unlink(missing_ok=True)
        if text:
            self.paths[0].write_text(text, encoding="utf-8")

    def everything(self):
        quads = set()
        for path in filter(lambda path: path.exists(), self.paths):
            content = path.read_bytes()
            if path.suffix == ".gz":
                content = gzip.decompress(content)
            quads |= _parsed(content)
        return quads

    def leftovers(self):
        return set(self.paths[0].parent.glob(".*.next"))

    def held(self, states):
        return reference.held_by_files(states)


class Dataset(Place):
    def sources(self):
        return [self.dataset]

    def load(self, text):
        self.dataset = rdflib.Dataset()
        for quad in _parsed(text):
            *triple, graph = map(reference.node, quad)
            self.dataset.add((*triple, graph or DATASET_DEFAULT_GRAPH_ID))

    def everything(self):
        text = self.dataset.serialize(format="nquads").replace(f"<{DATASET_DEFAULT_GRAPH_ID}> ", "")
        return _parsed(text)

    def held(self, states):
        return reference.held_by_rdflib(states)


class Server(Place):
    def __init__(self, kind, *servers):
        self.kind = kind
        self.servers = servers
        self.is_apart = len(servers) > 1
        if kind == "virtuoso":
            self.graph = "<urn:x:default>"

    def sources(self):
        return [Endpoint(server.url, update_url=server.update_url) for server in self.servers]

    def load(self, text):
        for server in self.servers[1:]:
            server.load("")
        self.servers[0].load(text)

    def everything(self):
        where = "GRAPH ?g { ?s ?p ?o }"
        if self.kind.startswith("fuseki"):
            where = f"{{ {where} }} UNION {{ GRAPH <urn:x-arq:DefaultGraph> {{ ?s ?p ?o }} }}"
        elif self.kind == "union":  # Its default graph shows a triple once more for each graph that has it.
            default = "{ ?s ?p ?o } UNION { GRAPH ?h { ?s ?p ?o } }"
            counted = f"SELECT ?s ?p ?o {{ {default} }} GROUP BY ?s ?p ?o HAVING (COUNT(*) > 2 * COUNT(?h))"
            where = f"{{ {where} }} UNION {{ {counted} }}"
        elif self.kind == "virtuoso":
            where += ' FILTER(STRSTARTS(STR(?g), "urn:") || CONTAINS(STR(?g), "example.org") || CONTAINS(STR(?g), "/prov/"))'
        elif self.kind != "blazegraph":
            where = f"{{ {where} }} UNION {{ ?s ?p ?o }}"
        quads = set()
        for server in self.servers:
            reply = post(server.url, query=f"SELECT ?g ?s ?p ?o (STR(?o) AS ?text) {{ {where} }}")
            for row in json.loads(reply)["results"]["bindings"]:
                value = reference._term({**row["o"], "value": row.get("text", row["o"])["value"]})
                graph = reference._term(row["g"]) if "g" in row else DEFAULT
                if graph == "<http://www.bigdata.com/rdf#nullGraph>":
                    graph = DEFAULT
                quads.add(
                    Quad(
                        reference._term(row["s"]),
                        reference._term(row["p"]),
                        reference._one_spelling(value),
                        graph,
                    )
                )
        return quads

    def held(self, states):
        held = reference.held_by_server(self.servers[0], states)
        self.load("")
        return held


def _parsed(content):
    quads = set()
    for quad in pyoxigraph.parse(content, pyoxigraph.RdfFormat.N_QUADS):
        graph = DEFAULT if isinstance(quad.graph_name, pyoxigraph.DefaultGraph) else str(quad.graph_name)
        quads.add(Quad(str(quad.subject), str(quad.predicate), str(quad.object), graph))
    return quads


def answer(archive, when=None, predicates=(None,)):
    """The quads that an archive gives for a moment."""
    dataset = archive.dataset(when)
    quads = set()
    for predicate in predicates:
        for s, p, o, graph in dataset.quads((None, predicate, None, None)):
            quads.add((s, p, o, None if graph == DATASET_DEFAULT_GRAPH_ID else graph))
    return quads


def block(quads):
    """Quads as they stand between the braces of an update."""
    return " ".join(f"GRAPH {g} {{ {s} {p} {o} }}" if g else f"{s} {p} {o} ." for s, p, o, g in sorted(quads))


def write_copy(path, quads):
    path.write_text(nquads(quads), encoding="utf-8")
    return path
