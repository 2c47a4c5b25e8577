"""What a recorder must know in order to write to a server."""

import re
from collections.abc import Collection

from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, XSD, XSD_STRING, Term, is_typed, spell

_SMALL_INTEGER = re.compile(rf'"-?[0-9]{{1,15}}"\^\^{re.escape(XSD)}integer')


class UpdateHabits:
    """The habits of an unknown server. A known server's subclass overrides what differs."""

    #: Whether an update is best sent as the whole body of a request. Otherwise it goes as a form.
    takes_direct_updates = False
    #: The name under which a DELETE template reaches the default graph and no other, if it needs one.
    default_graph = DEFAULT_GRAPH
    #: The most bytes in a term that it can be sent, if a longer one would do worse than fail.
    longest_term: int | None = None

    def can_update(self, value: Term) -> bool:  # noqa: ARG002
        """Whether an update can both insert this object and delete it again."""
        return True

    def insertion(self, value: Term) -> str:
        """An object as it must stand in an INSERT template, to be stored as the server's loader would store it."""
        return spell(value)

    def deletes_by_constant(self, value: Term) -> bool:  # noqa: ARG002
        """Whether a DELETE template can name this stored object. If not, it is matched by its text."""
        return True

    def hidden_spellings(self, value: Term) -> list[str]:
        """The other terms, in SPARQL, that it may hold where we read this object. A deletion names them all."""
        if value.endswith('"'):
            return [f"{spell(value)}^^<{XSD_STRING}>"]
        return []

    def deletes_reliably(self, value: Term) -> bool:
        """Whether a deletion of this stored object is sure to work. If not, the recorder looks afterwards."""
        return not is_typed(value) or _SMALL_INTEGER.fullmatch(value) is not None

    def stores_predictably(self, values: Collection[Term]) -> bool:  # noqa: ARG002
        """Whether its `Spelling` tells all that it makes of these typed values of one property."""
        return True

    def is_deadlock(self, body: bytes) -> bool:  # noqa: ARG002
        """Whether the body of an error says that the update was rolled back, and may be sent again."""
        return False


class StandardUpdates(UpdateHabits):
    """A server that follows RDF 1.1 and the SPARQL Protocol."""

    takes_direct_updates = True

    def hidden_spellings(self, value: Term) -> list[str]:  # noqa: ARG002
        return []

    def deletes_reliably(self, value: Term) -> bool:  # noqa: ARG002
        return True
