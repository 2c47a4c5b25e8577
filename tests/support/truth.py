"""The past that an archive must give for a history, and the one limit on knowing it.

Twins are spellings that a source stores as one term, such as 9.90 and 9.9 on Oxigraph. A creation snapshot
does not list its triples. So if an entity is created with 9.90 and later gains 9.9 beside it, the source holds
exactly what it would hold had the entity been created with neither. No reader can tell those two apart.

Likewise, say that it is created with 9.9, gains 9.90, loses 9.9 and gains 9.9 again. A writer that reads its
values back from the source leaves the same updates, and for that writer the value was absent twice.

Virtuoso also has twins that it spells apart, such as 5 and "5"^^xsd:int, and keeps whichever it is given first.
If it shows a 5 that is in no update where an update inserts the other, it holds just what it would hold had that
insertion been rewritten on its way in. `cases/rewritten-literals.nq` is such a history.

Where one subject, predicate and graph hold twins at once, an archive may therefore give either past, or warn.
Everywhere else it must give the true past, and must not warn.
"""

from collections import defaultdict
from datetime import datetime
from itertools import combinations, pairwise, permutations, product
from typing import NamedTuple

from support.reference import node, nodes
from support.spelled import DEFAULT, A, P, Quad, about


class _Turn(NamedTuple):
    time: datetime
    inserts: bool


class Truth:
    """A history as one kind of source holds it.

    Args:
        held_by: A function of `support.reference`.
        constants: Terms that queries will use, besides those of the history.
        keeps_untracked: Whether entities with no provenance are to be seen.
        hides_default: Whether the source's default graph is the union, which hides a triple that is
            in both the default graph and a named one.
    """

    def __init__(self, history, held_by, constants=(), *, keeps_untracked=True, hides_default=False):
        self._history, self._hides_default = history, hides_default
        self._untracked = history.untracked if keeps_untracked else frozenset()
        self._spelt = {moment: history.tracked_at(moment) | self._untracked for moment in history.moments}

        # Besides the true states, the source is given each object alone and each pair that shares a place.
        probes = [{Quad(A, P, term)} for term in {*constants, *[quad.object for quad in history.quads]}]
        for quads in _by_place(history.quads).values():
            for pair in combinations(quads, 2):
                probes.append({Quad(A, P, quad.object) for quad in pair})
        loaded = list({frozenset(state) for state in [*self._spelt.values(), *probes]})
        self._held = dict(zip(loaded, held_by(loaded), strict=True))

        #: The true quads at each telling moment, in rdflib's terms.
        self.states = {moment: nodes(self._held[state]) for moment, state in self._spelt.items()}

    def respelt(self, term):
        """The term as the source stores it."""
        (quad,) = self._held[frozenset({Quad(A, P, term)})]
        return quad.object

    def doubtful_entities(self):
        """The entities that an archive may warn about."""
        return {quad.subject for quad in self._simultaneous_twins() | self._hidden_by_union()}

    def check(self, states, warned):
        """Assert that these states, one for each moment, are a past that an archive may give.

        `warned` holds the entities that it warned about in giving them.
        """
        excused = set()
        for place in _by_place(self._simultaneous_twins()):
            if place[0] in warned or self._is_possible(states, place):
                excused.add(tuple(map(node, place)))
        hidden = set()
        for quad in self._hidden_by_union():
            if quad.subject in warned:
                hidden.add((node(quad.subject), node(quad.predicate), node(self.respelt(quad.object))))

        for moment, state in states.items():
            for quad in sorted(state ^ self.states[moment], key=repr):
                fault = "is invented" if quad in state else "is missing"
                assert _place(quad) in excused or quad[:3] in hidden, f"at {moment}, {quad} {fault}"

    def _are_twins(self, one, other):
        pair = frozenset({Quad(A, P, one.object), Quad(A, P, other.object)})
        return len(self._held[pair]) == 1

    def _every_state(self):
        """Those between tied commits too, which no moment shows."""
        return [commit.state | self._untracked for commit in self._history.commits]

    def _simultaneous_twins(self):
        found = set()
        for state in self._every_state():
            for quads in _by_place(state).values():
                for pair in combinations(quads, 2):
                    if self._are_twins(*pair):
                        found.update(pair)
        return found

    def _hidden_by_union(self):
        found = set()
        for state in self._every_state() if self._hides_default else ():
            stored = {quad._replace(object=self.respelt(quad.object)) for quad in state}
            for quad in state:
                in_default = quad._replace(object=self.respelt(quad.object), graph=DEFAULT)
                if quad.graph != DEFAULT and in_default in stored:
                    found.add(quad)
        return found

    def _is_possible(self, states, place):
        for stored in self._spellings(place):
            pasts = list(self._possible_pasts(place, stored))
            for twins, turns in self._read_back_turns(place, stored):
                pasts += [_read_back(past, twins, turns) for past in pasts]
            if any(self._fits(states, place, past, stored) for past in pasts):
                return True
        return False

    def _spellings(self, place):
        """What each quad of a place is stored as: by the source alone, and then with one of them rewritten."""
        stored = {quad: self.respelt(quad.object) for quad in _by_place(self._history.quads)[place]}
        yield stored
        shown = {quad.object for quad in _by_place(self._present())[place]}
        for hidden, other in permutations(_by_place(self._history.present)[place], 2):
            is_displaced = stored[hidden] not in shown and stored[other] in shown
            if is_displaced and self._are_twins(hidden, other) and _kind(hidden) == _kind(other):
                yield {
                    quad: stored[other] if term == stored[hidden] else term for quad, term in stored.items()
                }

    def _present(self):
        return self._held[self._history.commits[-1].state | self._untracked]

    def _possible_pasts(self, place, stored):
        """The true past of a place, and those without the twins that have left no trace in the source."""
        lives = [about(place[0], state) for state in self._every_state()]
        while not lives[0]:
            del lives[0]
        unmentioned = set.intersection(*lives)
        mentioned = lives[-1] - unmentioned

        traceless = []
        for quad in _by_place(unmentioned)[place]:
            for other in _by_place(mentioned)[place]:
                is_stored = other._replace(object=stored[other]) in self._present()
                if is_stored and self._are_twins(quad, other):
                    traceless.append(quad)
                    break
        for size in range(len(traceless) + 1):
            for dropped in combinations(traceless, size):
                yield {moment: state.difference(dropped) for moment, state in self._spelt.items()}

    def _read_back_turns(self, place, stored):
        """Each set of twins whose updates take turns to insert and delete, with those turns."""
        for value in set(stored.values()):
            twins = {quad for quad in stored if stored[quad] == value}
            turns = self._turns(place[0], twins)
            is_held = bool(twins & self._history.present)
            is_shown = min(twins)._replace(object=value) in self._present()
            # A value that is held but not shown has been displaced, so the source fits either last turn.
            if not turns or turns[-1].inserts not in (is_held, is_shown):
                continue
            if all(earlier.inserts != later.inserts for earlier, later in pairwise(turns)):
                yield twins, turns

    def _turns(self, entity, quads):
        """Each mention of one of these quads in the entity's updates, in order."""
        turns, is_created = [], False
        for before, after in pairwise(self._history.commits):
            is_created = is_created or bool(about(entity, before.state))
            if is_created:
                turns += [_Turn(after.time, False) for _ in quads & (before.state - after.state)]
                turns += [_Turn(after.time, True) for _ in quads & (after.state - before.state)]
        return turns

    def _fits(self, states, place, past, stored):
        for moment, state in states.items():
            found = {quad[2] for quad in state if _place(quad) == tuple(map(node, place))}
            if found not in self._ways_to_store(_by_place(past[moment])[place], stored):
                return False
        return True

    def _ways_to_store(self, quads, stored):
        """A state has no order, so of twins that the source spells apart it may have been given any first."""
        groups = set()
        for quad in quads:
            twins = [other for other in quads if self._are_twins(quad, other)]
            groups.add(frozenset(node(stored[twin]) for twin in twins))
        return [set(choice) for choice in product(*groups)]


def _read_back(past, twins, turns):
    """The past in which some twins are one value, which came and went by these turns."""
    merged = {}
    for moment, state in past.items():
        taken = [turn for turn in turns if turn.time <= moment]
        if taken and taken[-1].inserts:
            merged[moment] = state | {min(twins)}
        elif taken or turns[0].inserts:
            merged[moment] = state - twins
        else:
            merged[moment] = state
    return merged


def _kind(quad):
    """Literals can be rewritten only into others of their kind."""
    datatype = quad.object.rpartition("#")[2].removesuffix(">")
    if datatype in {"decimal", "double", "float", "integer", "int", "long"}:
        return "number"
    return "duration" if datatype == "dayTimeDuration" else datatype


def _place(quad):
    subject, predicate, _, graph = quad
    return subject, predicate, graph


def _by_place(quads):
    """Quads by their subject, predicate and graph."""
    grouped = defaultdict(list)
    for quad in sorted(quads):
        grouped[_place(quad)].append(quad)
    return grouped
