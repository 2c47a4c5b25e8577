"""One dialect for each server. To add one, subclass `Dialect` in a module of its own and list it here."""

from rdflib_timetravel._sources.sparql.dialects.blazegraph import Blazegraph
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.fuseki import Fuseki
from rdflib_timetravel._sources.sparql.dialects.graphdb import GraphDB
from rdflib_timetravel._sources.sparql.dialects.oxigraph import Oxigraph
from rdflib_timetravel._sources.sparql.dialects.qlever import QLever
from rdflib_timetravel._sources.sparql.dialects.virtuoso import Virtuoso
from rdflib_timetravel._sources.sparql.signs import Signs

DIALECTS: tuple[type[Dialect], ...] = (Oxigraph, Fuseki, Virtuoso, QLever, Blazegraph, GraphDB)


def recognize(signs: Signs) -> Dialect:
    """The dialect of the server that gave the signs."""
    for dialect in DIALECTS:
        if dialect.recognizes(signs):
            return dialect()
    return Dialect()
