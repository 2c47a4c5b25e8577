"""The paths `*`, `+` and `?`: a fixed point over intervals, level by level and with no recursion."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeAlias

from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._query.native.relations import Window, gaps
from rdflib_timetravel._timelines.scanning import Row

#: An interval, and the node that a step leads to in it.
_Edge: TypeAlias = tuple[Moment, Moment, Term]


class Steps:
    """The single steps of a path in one direction. Each node's are read once, and together with its level's.

    Args:
        read: Gives the steps from some nodes, or from all for None, as rows of the node and where it leads.
    """

    def __init__(self, read: Callable[[Collection[Term] | None], Iterable[Row]]) -> None:
        self._read = read
        self._edges: dict[Term, list[_Edge]] = {}
        self._has_all = False

    def origins(self) -> list[Term]:
        """All the nodes from which a step ever leads."""
        if not self._has_all:
            self._edges = {}
            self._keep(self._read(None))
            self._has_all = True
        return list(self._edges)

    def reached(
        self, origins: Collection[Term], window: Window, *, repeats: bool, skips_origin: bool
    ) -> Iterator[list[Row]]:
        """Rows of an origin and a node that it reaches in one step, or with `repeats` in any number but none.

        The rows of one pair never overlap. With `skips_origin`, none leads back to where it began.
        """
        edges = self._edges
        known: dict[tuple[Term, Term], Intervals] = {}
        if skips_origin:
            known = {(origin, origin): (window,) for origin in origins}
        level: list[Row] = [(*window, origin, origin) for origin in origins]
        while level:
            self._load(node for _, _, _, node in level)
            found: list[Row] = []
            for start, end, origin, node in level:
                for since, until, target in edges.get(node, ()):
                    if since >= end or until <= start:
                        continue
                    interval = (max(since, start), min(until, end))
                    pair = (origin, target)
                    if pair not in known:
                        known[pair] = (interval,)
                        found.append(interval + pair)
                    elif new := gaps(*interval, known[pair]):
                        known[pair] = unite([*known[pair], *new])
                        found += [gap + pair for gap in new]
            if found:
                yield found
            level = found if repeats else []

    def _load(self, nodes: Iterable[Term]) -> None:
        if self._has_all:
            return
        new: dict[Term, list[_Edge]] = {node: [] for node in nodes if node not in self._edges}
        if new:
            self._edges.update(new)
            self._keep(self._read(new))

    def _keep(self, rows: Iterable[Row]) -> None:
        for since, until, node, target in rows:
            self._edges.setdefault(node, []).append((since, until, target))
