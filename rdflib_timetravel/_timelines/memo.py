"""The matches of recent patterns, under rdflib's own nodes."""

from collections.abc import Sequence
from typing import Any

from rdflib_timetravel._timelines.timeline import TimedTriple


class Memo(dict[tuple[Any, ...], tuple[Sequence[TimedTriple]]]):
    """A short cut past a provider's cache. Each value is a pattern's only batch of triples.

    A join calls `triples()` for every binding. Making a pattern and finding its timeline then takes longer
    than all the rest, while looking up three nodes that came from an earlier answer takes next to nothing.
    """

    def __init__(self, size: int) -> None:
        """It holds about `size` triples, and starts afresh when it is full."""
        super().__init__()
        self._size = size
        self._room = size

    def keep(self, nodes: tuple[Any, ...], triples: Sequence[TimedTriple]) -> None:
        """Keep all the triples that ever matched a pattern, if they fit."""
        if len(triples) >= self._size:
            return
        if len(triples) >= self._room:
            self.clear()
            self._room = self._size
        self._room -= 1 + len(triples)
        self[nodes] = (triples,)
