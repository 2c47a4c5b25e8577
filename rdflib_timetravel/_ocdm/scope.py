"""The part of a dataset that one read covers, and the text that betrays an update to it."""

import re
from dataclasses import dataclass, replace

from rdflib_timetravel._ocdm.terms import Quad, Term, is_literal, is_typed, text_of
from rdflib_timetravel._ocdm.vocabulary import RDF

#: Stands for every literal that is not a string. Stores respell those, so they are read together.
TYPED: Term = '"*"^^*'

_NEVER_ESCAPED = re.compile(r"[ !#-&(-\[\]-~]+")
_LONGEST_NEEDLE = 120


@dataclass(frozen=True, slots=True)
class Scope:
    """A triple pattern over all graphs, with a choice of subjects and of objects. None is any."""

    subjects: frozenset[Term] | None = None
    predicate: Term | None = None
    objects: frozenset[Term] | None = None

    def about(self, subjects: frozenset[Term] | None) -> "Scope":
        """The same pattern for other subjects."""
        return replace(self, subjects=subjects)

    def admits(self, quad: Quad) -> bool:
        subject, predicate, value, _ = quad
        return (
            (self.predicate is None or predicate == self.predicate)
            and (self.subjects is None or subject in self.subjects)
            and (self.objects is None or object_key(value) in self.objects)
        )

    def needles(self) -> list[list[str]]:
        """Groups of ASCII text: a plainly spelt update to this scope holds a member of each group."""
        groups = [[_needle(self.predicate)]] if self.predicate else []
        if self.objects and not self.objects & {TYPED, RDF + "nil"}:  # `7` and `()` are terms too
            groups.append(sorted({_needle(term) for term in self.objects}))
        return [group for group in groups if all(group)]


def object_key(term: Term) -> Term:
    """What stands for an object in a scope."""
    return TYPED if is_typed(term) else term


def _needle(term: Term) -> str:
    runs: list[str] = _NEVER_ESCAPED.findall(text_of(term) if is_literal(term) else f"<{term}>")
    return max(runs, key=len, default="")[-_LONGEST_NEEDLE:]
