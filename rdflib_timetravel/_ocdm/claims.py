"""How a commit that is under way shows, to other recorders and to a reader that follows the history.

On a server, a recorder stores a claim with the data before it dates its commit, and the claim stays until the
commit is whole. A commit that takes several updates also has a journal, whose mark stays if the recorder dies.
"""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, text_of
from rdflib_timetravel._ocdm.vocabulary import NAMESPACE

#: Readers pass over a graph whose name ends in /prov/, so nothing in this one shows as data.
CLAIMS_GRAPH = NAMESPACE + "claims/prov/"
#: The subject of every claim, and of the mark of every complete journal.
REGISTER = NAMESPACE + "claims"
CLAIM = NAMESPACE + "claim:"
JOURNAL = NAMESPACE + "journal:"
#: What to look up in the data, for `read_register`.
CLAIMS = Scope(frozenset([REGISTER]))

#: A recorder holds this while it dates and writes a commit to an rdflib dataset, which has no lock of its own.
#: Such commits are work for the interpreter alone, so little is lost by making them one at a time.
DATASET_LOCK = threading.RLock()


@dataclass(frozen=True)
class Claim:
    """A claim as it was read from the store."""

    identifier: str
    #: Its first quad, and one for each renewal.
    quads: frozenset[Quad]
    #: None stands for every entity.
    entities: frozenset[Term] | None
    seconds: float
    #: When its owner began to wait, in seconds since 1970 by the owner's clock. Its commit is dated later,
    #: unless it is a copy that is recorded with a time of its own.
    since: float

    def overlaps(self, entities: Collection[Term] | None) -> bool:
        return self.entities is None or entities is None or not self.entities.isdisjoint(entities)

    def looks_abandoned(self) -> bool:
        return time.time() > self.since + self.seconds


class Register(NamedTuple):
    """What one read of the claims found."""

    claims: dict[str, Claim]
    #: The mark of each complete journal, by the identifier of the claim that it was written under.
    journals: dict[str, Quad]
    #: The quads of the other subjects that were asked for.
    others: list[Quad]

    def orphans(self) -> set[str]:
        """The journals whose claims are gone. Their commits may be half made."""
        return self.journals.keys() - self.claims.keys()


def read_register(quads: Iterable[Quad], source: str) -> Register:
    """The claims and the journals among some quads. `source` names their store in an error."""
    register = Register({}, {}, [])
    claims: dict[str, set[Quad]] = defaultdict(set)
    for subject, predicate, value, graph in quads:
        if subject != REGISTER:
            register.others.append((subject, predicate, value, graph))
        elif predicate.startswith(CLAIM):
            claims[predicate.removeprefix(CLAIM)].add((subject, predicate, value, CLAIMS_GRAPH))
        elif predicate.startswith(JOURNAL):
            register.journals[predicate.removeprefix(JOURNAL)] = (subject, predicate, value, CLAIMS_GRAPH)
    for identifier, its_quads in claims.items():
        try:
            renewals = [json.loads(text_of(value)) for _, _, value, _ in its_quads]
            last = max(renewals, key=lambda fields: int(fields["renewal"]))
            entities = None if last["entities"] is None else frozenset(last["entities"])
            claim = Claim(
                identifier, frozenset(its_quads), entities, float(last["seconds"]), float(last["since"])
            )
        except (ValueError, LookupError, TypeError):
            raise SourceError(
                f"{source} holds a claim that cannot be read; delete <{CLAIM}{identifier}> from <{CLAIMS_GRAPH}>"
            ) from None
        register.claims[identifier] = claim
    return register
