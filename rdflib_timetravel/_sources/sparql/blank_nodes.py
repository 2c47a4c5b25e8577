"""An endpoint's blank nodes.

SPARQL cannot ask for a blank node by its label, and some servers label them afresh in each reply.
So the first read that meets one fetches every quad that has one, and later reads use that table.
"""

import hashlib
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from rdflib_timetravel._ocdm.scope import Scope, object_key
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank

_PER_REPLY = re.compile(r"_:[br]?[0-9]+")


def labels_last(quads: Iterable[Quad]) -> bool:
    """Whether the labels look like the store's own, rather than a count from the top of the reply."""
    return not any(_PER_REPLY.fullmatch(term) for quad in quads for term in quad)


def shapes(quads: Iterable[Quad]) -> Counter[tuple[Term, ...]]:
    """The quads without their labels, so that those of two replies can be compared."""
    return Counter(tuple("_:" if is_blank(term) else term for term in quad) for quad in quads)


class BlankNodes:
    """Every quad with a blank node, under labels that are valid in any syntax and this source's own."""

    def __init__(self, quads: Collection[Quad], prefix: str) -> None:
        self.read_at = time.monotonic()
        # A label that is only a count may mean another node once the store has changed.
        salt = "" if labels_last(quads) else repr(sorted(quads))
        digest = hashlib.sha256(salt.encode(errors="replace"))

        def label(term: Term) -> Term:
            if not is_blank(term):
                return term
            salted = digest.copy()
            salted.update(term.encode())
            return f"_:{prefix}{salted.hexdigest()[:24]}"

        self._quads = [(label(s), p, label(o), label(g)) for s, p, o, g in quads]
        self._by_subject: dict[Term, list[Quad]] = defaultdict(list)
        self._by_object: dict[Term, list[Quad]] = defaultdict(list)
        for quad in self._quads:
            self._by_subject[quad[0]].append(quad)
            self._by_object[object_key(quad[2])].append(quad)

    def within(self, scope: Scope) -> list[Quad]:
        quads = self._quads
        if scope.subjects is not None:
            quads = [quad for subject in scope.subjects for quad in self._by_subject.get(subject, ())]
        elif scope.objects is not None:
            quads = [quad for value in scope.objects for quad in self._by_object.get(value, ())]
        return [quad for quad in quads if scope.admits(quad)]
