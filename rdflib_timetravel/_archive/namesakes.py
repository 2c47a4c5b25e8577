"""An entity that moved to another namespace: one commit removed it, and added its namesake."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Set
from typing import NamedTuple, TypeAlias

from rdflib_timetravel._archive.parts import is_part
from rdflib_timetravel._ocdm.blank_labels import structures_in
from rdflib_timetravel._ocdm.changes import BEFORE, ChangeLog
from rdflib_timetravel._ocdm.terms import Quad, Term, is_iri
from rdflib_timetravel._ocdm.times import BASELINE, FOREVER, Moment
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint

TermTriple: TypeAlias = tuple[Term, Term, Term]

#: Fewer entities than this may share their names across two namespaces by chance.
FEWEST_IN_A_MOVE = 10

_LOCAL_NAME = re.compile(r"[^/#:]*\Z")


class Move(NamedTuple):
    """The two ends of a move, each a log and the step in it."""

    old: ChangeLog
    departure: int
    new: ChangeLog
    arrival: int
    #: The entities that the commit changed, by their local names.
    changed: Mapping[str, list[Term]]

    def forms(self, quads: Set[Quad]) -> dict[TermTriple, TermTriple]:
        """For each triple of the entity on either side, a form that the move does not change."""
        namespaces = {_split(self.old.entity)[0], _split(self.new.entity)[0]}

        def form_of(term: Term) -> Term:
            if is_part(term):
                return f"_:{term}"
            if not is_iri(term):
                return term
            namespace, name = _split(term)
            # Other namespaces may have moved in the same commit.
            namesakes = self.changed.get(name, [])
            if namespace in namespaces or (len(namesakes) > 1 and term in namesakes):
                return f"moved:{name}"
            return term

        forms = {(s, p, o): (form_of(s), form_of(p), form_of(o)) for s, p, o, _ in quads}
        # A blank node's label depends on the IRIs around it, so it is worked out again from their forms.
        labels: dict[Term, str] = {}
        for structure in structures_in((*form, "") for form in forms.values()):
            labels.update(structure.labels_of_copy(1))
        return {triple: (labels.get(s, s), p, labels.get(o, o)) for triple, (s, p, o) in forms.items()}


class MoveFinder:
    """Finds moves. `read_log` gives an entity's whole log."""

    def __init__(self, provider: TimelineProvider, read_log: Callable[[Term], ChangeLog]) -> None:
        self._provider = provider
        self._read_log = read_log
        self._changed: dict[Moment, dict[str, list[Term]]] = {}

    def moves(self, log: ChangeLog) -> Iterator[Move]:
        """Each move to an entity or away from it, in order."""
        for step, arrives in _comings_and_goings(log):
            candidates = list(self._candidates(log, step, arrives=arrives))
            if len(candidates) == 1:
                yield candidates[0]

    def _candidates(self, log: ChangeLog, step: int, *, arrives: bool) -> Iterator[Move]:
        change = log.changes[step]
        _, name = _split(log.entity)
        if not name or is_part(log.entity) or change.time <= BASELINE:
            return
        changed = self._changed_at(change.time)
        authorship = Authorship.of(change.time, change.metadata)
        for namesake in changed.get(name, []):
            if namesake == log.entity:
                continue
            other = self._read_log(namesake)
            for other_step, other_arrives in _comings_and_goings(other):
                its_change = other.changes[other_step]
                if (
                    other_arrives == arrives
                    or Authorship.of(its_change.time, its_change.metadata) != authorship
                ):
                    continue
                if arrives:
                    move = Move(other, other_step, log, step, changed)
                else:
                    move = Move(log, step, other, other_step, changed)
                if _is_one_of_many(move) or _keeps_its_triples(move):
                    yield move

    def _changed_at(self, moment: Moment) -> dict[str, list[Term]]:
        if moment not in self._changed:
            by_name = defaultdict(list)
            for entity in self._provider.changed_entities(moment - 1, moment, Viewpoint.of(FOREVER - 1)):
                if not is_part(entity):
                    by_name[_split(entity)[1]].append(entity)
            self._changed[moment] = dict(by_name)
        return self._changed[moment]


def _comings_and_goings(log: ChangeLog) -> Iterator[tuple[int, bool]]:
    """Each step at which an entity got its first triple, with True, or lost its last, with False."""
    size = len(log.state_after(BEFORE))
    for step, change in enumerate(log.changes):
        existed = size > 0
        size += len(change.added) - len(change.removed)
        if existed != (size > 0):
            yield step, not existed


def _is_one_of_many(move: Move) -> bool:
    old, new = _split(move.old.entity)[0], _split(move.new.entity)[0]
    pairs = sum(old + name in iris and new + name in iris for name, iris in move.changed.items())
    return pairs >= FEWEST_IN_A_MOVE


def _keeps_its_triples(move: Move) -> bool:
    """Whether most of what was said of the entity is said under its new name."""
    before = set(move.forms(move.old.changes[move.departure].removed).values())
    after = set(move.forms(move.new.changes[move.arrival].added).values())
    return 2 * len(before & after) > len(before)


def _split(iri: Term) -> tuple[str, str]:
    """An IRI's namespace and its local name."""
    found = _LOCAL_NAME.search(iri)
    start = found.start() if found else len(iri)
    return iri[:start], iri[start:]
