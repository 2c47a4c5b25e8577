"""The undo rule.

Whether a quad held is decided by the first change to it afterwards: a deletion means that it held,
an insertion that it did not, and with neither the present decides. So we start from the present and
walk the updates backwards. Step `n` is the state that snapshot `n` left, counted from 0.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.updates import Operation
from rdflib_timetravel._ocdm.values import respelling

#: The step before the first snapshot.
BEFORE = -1


@dataclass(slots=True)
class Past:
    """The steps in which each of an entity's quads held, and where updates and data disagreed."""

    held: dict[Quad, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    #: (step, whether it inserted, quad): an insertion that left no trace, or a deletion that did not take.
    contradictions: list[tuple[int, bool, Quad]] = field(default_factory=list)
    #: The steps whose insertions were found only in another graph.
    misplaced: set[int] = field(default_factory=set)


def undo(present: Iterable[Quad], updates: Sequence[Sequence[Operation]]) -> Past:
    """Walk back from the present through each snapshot's operations."""
    past = Past()
    state = _State(present, len(updates))
    for step in reversed(range(len(updates))):
        for inserts, quads in reversed(updates[step]):
            if not inserts:
                past.contradictions += [(step, False, quad) for quad in quads if not state.add(quad, step)]
                continue
            # Exact matches go first, so that a looser one never takes another insertion's quad.
            for quad in sorted(quads, key=lambda quad: quad not in state):
                stored = quad if quad in state else state.counterpart(quad)
                if stored is None:
                    past.contradictions.append((step, True, quad))
                    continue
                past.held[stored].append((step, state.remove(stored)))
                if stored[3] != quad[3]:
                    past.misplaced.add(step)
    for quad, until in state.items():
        past.held[quad].append((BEFORE, until))
    return past


class _State:
    """An entity's quads at the step being undone, each with the step at which it ceases."""

    def __init__(self, present: Iterable[Quad], end: int) -> None:
        self._by_predicate: dict[Term, dict[Quad, int]] = defaultdict(dict)
        for quad in present:
            self._by_predicate[quad[1]][quad] = end

    def __contains__(self, quad: Quad) -> bool:
        return quad in self._by_predicate[quad[1]]

    def add(self, quad: Quad, until: int) -> bool:
        absent = quad not in self
        self._by_predicate[quad[1]].setdefault(quad, until)
        return absent

    def remove(self, quad: Quad) -> int:
        return self._by_predicate[quad[1]].pop(quad)

    def items(self) -> list[tuple[Quad, int]]:
        return [item for quads in self._by_predicate.values() for item in quads.items()]

    def counterpart(self, quad: Quad) -> Quad | None:
        """What an inserted quad became: an equal value in its graph, else its triple in another."""
        _, predicate, value, graph = quad
        peers = self._by_predicate[predicate]
        for candidates in ([q for q in peers if q[3] == graph], [q for q in peers if q[3] != graph]):
            values = {candidate[2] for candidate in candidates}
            if stored := value if value in values else respelling(value, values):
                return min(candidate for candidate in candidates if candidate[2] == stored)
        return None
