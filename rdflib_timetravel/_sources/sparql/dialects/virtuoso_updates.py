"""How to write to Virtuoso, whose SPARQL compiler reads typed literals otherwise than its loader does."""

import re
from collections.abc import Collection

from rdflib_timetravel._ocdm.terms import XSD, Term, is_literal, is_typed, quote, spell, split_literal
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits

_DURATIONS = tuple(f"^^{XSD}{name}" for name in ("duration", "dayTimeDuration", "yearMonthDuration"))
#: A constant in a DELETE template is known to match these. It misses even "x"^^xsd:string.
_NAMEABLE = {
    XSD + "boolean": re.compile(r"[01]"),
    XSD + "integer": re.compile(r"-?[0-9]{1,16}"),
    XSD + "decimal": re.compile(r"-?[0-9]+(\.[0-9]+)?"),
}


class VirtuosoUpdates(UpdateHabits):
    """It hangs on an update that is not sent as a form."""

    # A longer one can bring the server down.
    longest_term = 4_000_000

    def can_update(self, value: Term) -> bool:
        # It loads a duration as a number, which no update can insert, and which DELETE leaves in place.
        return not value.endswith(_DURATIONS)

    def insertion(self, value: Term) -> str:
        if not is_typed(value):
            return spell(value)
        # As a constant, "1"^^xsd:decimal would become an integer, and any xsd:time would be refused.
        lexical, datatype, _ = split_literal(value)
        return f"`STRDT({quote(lexical)}, {spell(datatype)})`"

    def deletes_by_constant(self, value: Term) -> bool:
        if not is_literal(value):
            return True
        lexical, datatype, language = split_literal(value)
        return bool(language or (datatype in _NAMEABLE and _NAMEABLE[datatype].fullmatch(lexical)))

    def stores_predictably(self, values: Collection[Term]) -> bool:
        # It holds only one of several values that it finds equal, such as 1, 1.0 and true. And it rewrites
        # XML literals and geometries.
        return len(values) == 1 and all(f'"^^{XSD}' in value for value in values)

    def is_deadlock(self, body: bytes) -> bool:
        return body.startswith(b"Virtuoso 40001 ")
