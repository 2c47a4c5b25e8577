"""The dataset as it stands during a conversion."""

from collections.abc import Iterable

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.blank_labels import content_labels
from rdflib_timetravel._ocdm.terms import Quad, has_blank

#: rdflib's own, so that `Graph.de_skolemize()` brings the blank nodes back.
SKOLEM_BASE = "https://rdflib.github.io/.well-known/genid/rdflib/"


class State:
    """Takes each version in turn and gives the net change as (removed, added), with blank nodes skolemized."""

    def __init__(self) -> None:
        self._given: set[Quad] = set()
        self._blank: set[Quad] = set()
        self._skolemized: set[Quad] = set()

    def quads(self) -> set[Quad]:
        return self._given - self._blank | self._skolemized

    def replace(self, quads: set[Quad]) -> tuple[set[Quad], set[Quad]]:
        removed, added, self._given = self._given - quads, quads - self._given, quads
        return self._skolemize(removed, added)

    def change(self, steps: Iterable[tuple[bool, Iterable[Quad]]]) -> tuple[set[Quad], set[Quad]]:
        """Apply (whether it adds, quads) in order."""
        before: dict[Quad, bool] = {}
        for adds, quads in steps:
            for quad in dict.fromkeys(quads):
                present = quad in self._given
                before.setdefault(quad, present)
                if adds:
                    self._given.add(quad)
                elif present:
                    self._given.remove(quad)
                else:
                    raise UsageError(f"it deletes a triple that is absent: {' '.join(quad).strip()[:300]!r}")
        removed = {quad for quad, present in before.items() if present and quad not in self._given}
        return self._skolemize(
            removed, {quad for quad, present in before.items() if not present and quad in self._given}
        )

    def _skolemize(self, removed: set[Quad], added: set[Quad]) -> tuple[set[Quad], set[Quad]]:
        gone, new = removed & self._blank, set(filter(has_blank, added))
        if not gone and not new and not self._skolemized:
            return removed, added
        old = self._skolemized
        if gone or new:
            self._blank = self._blank - gone | new
            iris = {node: SKOLEM_BASE + label for node, label in content_labels(self._blank).items()}
            self._skolemized = {
                (iris.get(s, s), p, iris.get(o, o), iris.get(g, g)) for s, p, o, g in self._blank
            }
        removed, added = removed - gone | old - self._skolemized, added - new | self._skolemized - old
        both = removed & added  # an input may itself hold our skolem IRIs
        return removed - both, added - both
