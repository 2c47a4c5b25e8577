"""An entity's life, told snapshot by snapshot."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import accumulate

from rdflib import URIRef

from rdflib_timetravel._archive.results import Kind, Quad, Version
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.intervals import Intervals, covers, unite
from rdflib_timetravel._ocdm.life import Life
from rdflib_timetravel._ocdm.terms import Term, text_of
from rdflib_timetravel._ocdm.times import FOREVER, Moment, to_bound
from rdflib_timetravel._ocdm.undo import BEFORE
from rdflib_timetravel._timelines.timeline import Nodes, Triple


def _triples_at(held: Mapping[Quad, Intervals], step: int) -> Iterator[Triple]:
    return (quad[:3] for quad, steps in held.items() if covers(steps, step))


class Story:
    """A life in rdflib's terms. `owners` gives the entity of each snapshot that was absorbed."""

    def __init__(self, life: Life, owners: Mapping[Term, Term]) -> None:
        self.chain, self._owners = life.chain, owners
        self._nodes = nodes = Nodes()
        self.held: dict[Quad, Intervals] = {}
        for (s, p, o, g), steps in life.steps.items():
            quad = (nodes[s], nodes[p], nodes[o], nodes[g] if g else None)
            self.held[quad] = unite([*self.held.get(quad, ()), *steps])
        self._added: dict[int, set[Quad]] = defaultdict(set)
        self._removed: dict[int, set[Quad]] = defaultdict(set)
        for quad, intervals in self.held.items():
            for start, end in intervals:
                self._added[start].add(quad)
                self._removed[end].add(quad)
        growth = (
            len(self._added[step]) - len(self._removed[step]) for step in range(BEFORE, len(self.chain.times))
        )
        self._sizes = dict(enumerate(accumulate(growth), BEFORE))

    def absorbed(self, step: int) -> list[Term]:
        owners = {self._owners.get(parent) for parent in self.chain.absorbed(self.chain.snapshots[step])}
        return sorted(owner for owner in owners if owner and owner != self.chain.entity)

    def kind(self, step: int) -> Kind:
        """By what happened to the triples, not by the description: its wording varies."""
        if step == 0 and self.chain.created:
            return "creation"
        if self._deletes(step):
            return "deletion"
        if self.absorbed(step):
            return "merge"
        return "restoration" if step and self._deletes(step - 1) and self._added[step] else "modification"

    def _deletes(self, step: int) -> bool:
        if self._removed[step] and not self._sizes[step]:
            return True
        # Where damage hides the emptying, a snapshot that ends as it begins still says so, unless
        # its successor came in the same second.
        snapshot, times = self.chain.snapshots[step], self.chain.times
        if step == len(times) - 1:
            return self.chain.deleted
        return (
            times[step] < times[step + 1]
            and snapshot[names.INVALIDATED_AT] == snapshot[names.GENERATED_AT] != ()
        )

    def version(self, step: int) -> Version:
        snapshot, nodes = self.chain.snapshots[step], self._nodes
        return Version(
            entity=URIRef(self.chain.entity),
            snapshot=URIRef(snapshot.name),
            kind=self.kind(step),
            time=to_bound(self.chain.times[step]),
            until=to_bound(self._until(step)),
            agents=tuple(nodes[agent] for agent in sorted(snapshot[names.ATTRIBUTED_TO])),
            sources=tuple(nodes[source] for source in sorted(snapshot[names.PRIMARY_SOURCE])),
            description="\n".join(sorted(map(text_of, snapshot[names.DESCRIPTION]))) or None,
            absorbed=tuple(map(URIRef, self.absorbed(step))),
            added=frozenset(self._added[step]),
            removed=frozenset(self._removed[step]),
            metadata=frozenset(
                (nodes[p], nodes[o]) for p, values in snapshot.properties.items() for o in values
            ),
            _triples=partial(_triples_at, self.held, step),
        )

    def _until(self, step: int) -> Moment:
        return self.chain.times[step + 1] if step + 1 < len(self.chain.times) else FOREVER

    def steps(self, start: Moment, end: Moment) -> list[int]:
        """The versions made from `start` to `end`, and the one already in force at `start`."""
        times = self.chain.times
        return [
            step
            for step, time in enumerate(times)
            if time <= end and (time >= start or self._until(step) > start)
        ]

    def step_at(self, moment: Moment) -> int:
        return sum(time <= moment for time in self.chain.times) - 1

    def state(self, step: int) -> frozenset[Quad]:
        return frozenset(quad for quad, steps in self.held.items() if covers(steps, step))

    def blame(self, moment: Moment) -> dict[Triple, Version | None]:
        """A triple dates from when it last entered the union of the graphs."""
        step = self.step_at(moment)
        triples: dict[Triple, list[tuple[int, int]]] = defaultdict(list)
        for quad, steps in self.held.items():
            triples[quad[:3]] += steps
        since = {triple: a for triple, steps in triples.items() for a, b in unite(steps) if a <= step < b}
        versions = {start: self.version(start) for start in set(since.values()) - {BEFORE}}
        return {
            triple: versions.get(since[triple]) for triple in sorted(since, key=lambda t: (t[1], str(t[2])))
        }
