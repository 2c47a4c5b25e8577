"""How each server respells typed literals. Importing this loads nothing that speaks HTTP."""

from rdflib_timetravel._ocdm.storage import AS_WRITTEN, BY_VALUE, RDFLIB, Spelling
from rdflib_timetravel._sources.sparql.spellings.blazegraph_literals import BLAZEGRAPH
from rdflib_timetravel._sources.sparql.spellings.oxigraph_literals import OXIGRAPH
from rdflib_timetravel._sources.sparql.spellings.tdb2_literals import TDB2
from rdflib_timetravel._sources.sparql.spellings.virtuoso_literals import VIRTUOSO

_SPELLINGS = (AS_WRITTEN, RDFLIB, BY_VALUE, BLAZEGRAPH, OXIGRAPH, TDB2, VIRTUOSO)


def spelling_named(name: str) -> Spelling | None:
    """The spelling that has this name, or None if this version knows of none."""
    for spelling in _SPELLINGS:
        if spelling.name == name:
            return spelling
    return None
