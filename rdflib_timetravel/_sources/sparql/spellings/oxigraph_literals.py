"""How Oxigraph respells typed literals. pyoxigraph is the same engine, so it is asked."""

import re

import pyoxigraph

from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, split_literal

_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]*")


def respell(term: Term) -> Term:
    """The literal that Oxigraph hands back when it is loaded with this one."""
    lexical, datatype, _ = split_literal(term)
    if not datatype.startswith(XSD):
        return term
    if datatype == XSD + "integer" and _CANONICAL_INTEGER.fullmatch(lexical):
        return term
    try:
        name = pyoxigraph.NamedNode(datatype)
        written = pyoxigraph.Literal(lexical, datatype=name)
    except ValueError:  # Oxigraph cannot hold it at all.
        return term
    store = pyoxigraph.Store()
    store.add(pyoxigraph.Quad(name, name, written))
    (quad,) = store
    stored = quad.object
    assert isinstance(stored, pyoxigraph.Literal)
    return literal(stored.value, stored.datatype.value)


OXIGRAPH = Spelling("oxigraph", respell)
