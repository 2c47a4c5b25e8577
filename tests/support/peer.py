"""Running time-agnostic-library, and putting its answers in rdflib's terms."""

from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from functools import partialmethod
from unittest import mock

from rdflib import XSD, Literal, URIRef
from rdflib.util import from_n3
from sparqlite import SPARQLClient
from time_agnostic_library.agnostic_entity import AgnosticEntity
from time_agnostic_library.agnostic_query import DeltaQuery, VersionQuery


@contextmanager
def peer_on(url):
    """The peer on an Oxigraph with a union default graph. It must POST to get past the 8 kB limit on GET."""
    with mock.patch.object(SPARQLClient, "query", partialmethod(SPARQLClient.query, method="POST")):
        yield Peer(url)


class Peer:
    """Each call returns the peer's own result, so that it can be timed alone."""

    def __init__(self, url):
        source = {"triplestore_urls": [url], "file_paths": [], "is_quadstore": True}
        indexes = {
            f"{name}_full_text_search": "false" for name in ("blazegraph", "fuseki", "virtuoso", "qlever")
        }
        self.config = {"dataset": source, "provenance": source, "graphdb_connector_name": "", **indexes}

    def version(self, query, when):
        found = VersionQuery(
            query, on_time=(when.isoformat(),) * 2, config_dict=self.config
        ).run_agnostic_query()[0]
        return next(iter(found.values()), [])

    def versions(self, query):
        return VersionQuery(query, config_dict=self.config).run_agnostic_query()[0]

    def delta(self, query, start, end):
        interval = (start.isoformat(), end.isoformat())
        found = DeltaQuery(query, on_time=interval, config_dict=self.config).run_agnostic_query()[0]
        return found["additions"], found["deletions"]

    def entity(self, iri, when):
        found = AgnosticEntity(str(iri), config=self.config).get_state_at_time((when.isoformat(),) * 2)[0]
        return next(iter(found.values()), set())

    def history(self, iri):
        found = AgnosticEntity(str(iri), config=self.config).get_history()[0].get(str(iri), {})
        return {datetime.fromisoformat(time): triples(quads) for time, quads in found.items()}


def plain(node):
    return Literal(str(node)) if isinstance(node, Literal) and node.datatype == XSD.string else node


def node(term):
    if term["type"] == "uri":
        return URIRef(term["value"])
    return plain(Literal(term["value"], term.get("xml:lang"), term.get("datatype")))


def rows(bindings, variables):
    return Counter(tuple(node(row[name]) if name in row else None for name in variables) for row in bindings)


def triples(quads):
    return {tuple(plain(from_n3(term)) for term in quad[:3]) for quad in quads}
