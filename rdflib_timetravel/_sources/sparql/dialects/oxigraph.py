"""Oxigraph."""

from collections.abc import Mapping, Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import BY_VALUE, Spelling
from rdflib_timetravel._ocdm.terms import XSD, literal, quote
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.update_habits import StandardUpdates
from rdflib_timetravel._sources.sparql.layouts import Layout, SeparateDefault, UnionWithRepeats
from rdflib_timetravel._sources.sparql.select import Ask
from rdflib_timetravel._sources.sparql.signs import PADDED_INT, Signs, default_shows_named
from rdflib_timetravel._sources.sparql.spellings.oxigraph_literals import OXIGRAPH, respell
from rdflib_timetravel._sources.sparql.update_filter import two_pass_filter

#: Asks Oxigraph to make the default graph the union, however it was started. Other servers ignore it.
UNION_PARAMETER = {"union-default-graph": ""}
_PADDED_INT_IN_PYOXIGRAPH = respell(PADDED_INT)


def _values(variable: str, labels: Sequence[str]) -> str:
    """Oxigraph's BNODE gives the very node that has the label."""
    return f"VALUES ?label {{ {' '.join(map(quote, labels))} }} BIND(BNODE(?label) AS {variable})"


def _respells_as_oxigraph(signs: Signs) -> bool:
    integer = literal("1", XSD + "integer")
    double = literal(str(10**21), XSD + "double")
    return signs.integer == integer and signs.double == double


class Oxigraph(Dialect):
    """It has no row cap. A time-out breaks off the reply, which is then not JSON."""

    name = "oxigraph"
    atomic = True
    reads_names_slowly = True
    blank_node_values = staticmethod(_values)
    updates = StandardUpdates()

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        return _respells_as_oxigraph(signs) or signs.headers.get("server", "").startswith("Oxigraph")

    def parameters(self) -> Mapping[str, str]:
        return UNION_PARAMETER

    def layout(self, signs: Signs, ask: Ask) -> Layout:
        # Every query asks for the union, so the sample only has to catch a proxy that drops the parameter.
        shown = default_shows_named(signs, ask)
        self.is_settled = shown is not None
        if shown is False:
            return SeparateDefault()
        return UnionWithRepeats(confirmed=shown is True)

    def spelling(self, signs: Signs, ask: Ask) -> Spelling:  # noqa: ARG002
        # The server and the installed pyoxigraph may be versions that respell differently.
        if _respells_as_oxigraph(signs) and signs.integer == _PADDED_INT_IN_PYOXIGRAPH:
            return OXIGRAPH
        return BY_VALUE

    def update_filter(self, scope: Scope) -> str:
        return two_pass_filter(scope)
