"""Reading the present for an edit, and remembering what was read."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice

from rdflib_timetravel._ocdm.scope import Scope, object_key
from rdflib_timetravel._ocdm.terms import Quad, Term, by_subject, has_blank, is_blank
from rdflib_timetravel._recorder.records import EarlierRead
from rdflib_timetravel._recorder.spellings import QuadIndex, Speller
from rdflib_timetravel._recorder.spool import BATCH_SIZE, batches
from rdflib_timetravel._recorder.targets.target import Target


class Present:
    """The store's data, read on demand. Each entity and each pattern is read once."""

    def __init__(self, target: Target, speller: Speller) -> None:
        self._target = target
        self._speller = speller
        #: What has been read of each entity.
        self.readings: dict[Term, list[EarlierRead]] = defaultdict(list)
        #: The store's own blank nodes among what has been read. Any other blank node is new.
        self.blank_nodes: set[Term] = set()
        self._loaded: set[Term] = set()
        self._has_read_all = False
        self._entities = QuadIndex(speller)
        self._patterns: dict[Scope, QuadIndex] = {}
        # A join asks about the subjects that a pattern found, one by one. So these are read in batches.
        self._expected: dict[Term, None] = {}
        self._batch_size = 1

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> list[Quad]:
        """The quads that match a pattern, in which None matches any term."""
        if self._is_new(subject) or self._is_new(value):
            return []
        if subject is not None:
            if subject not in self._loaded:
                self.load(self._with_expected(subject))
            return self._entities.match(subject, predicate, value)
        scope = Scope(None, predicate, None if value is None else frozenset([object_key(value)]))
        if scope not in self._patterns:
            self._read_pattern(scope)
        return self._patterns[scope].match(None, predicate, value)

    def load(self, entities: Iterable[Term]) -> None:
        """Read these entities whole, in as few requests as can be."""
        wanted = {entity for entity in entities if entity not in self._loaded and not self._is_new(entity)}
        for batch in batches(wanted):
            found = self._read(Scope(frozenset(batch)))
            for entity in batch:
                self._keep_entity(entity, found[entity])

    def peek(self, entities: Iterable[Term]) -> dict[Term, set[Quad]]:
        """These entities' quads. This does not count as a reading, so no conflict can come of it."""
        found = {}
        unread = []
        for entity in entities:
            if entity in self._loaded:
                found[entity] = set(self._entities.match(entity))
            elif not is_blank(entity):
                unread.append(entity)
        for batch in batches(unread):
            found.update(self._read(Scope(frozenset(batch))))
        return found

    def entities_read(self) -> Collection[Term] | None:
        """The entities that any answer has rested on. None stands for every entity, even the deleted ones."""
        return None if self._has_read_all else list(self.readings)

    def _is_new(self, term: Term | None) -> bool:
        return term is not None and is_blank(term) and term not in self.blank_nodes

    def _with_expected(self, subject: Term) -> list[Term]:
        if subject not in self._expected:
            return [subject]
        batch = [subject, *islice(self._expected, self._batch_size - 1)]
        self._batch_size = min(4 * self._batch_size, BATCH_SIZE)
        return batch

    def _read_pattern(self, scope: Scope) -> None:
        index = QuadIndex(self._speller)
        for entity, quads in self._read(scope).items():
            for quad in quads:
                index.add(quad)
            if scope.has_whole_entities and entity not in self._loaded:
                self._keep_entity(entity, quads)
                continue
            self.readings[entity].append(EarlierRead(scope, quads))
            if entity not in self._loaded:
                self._expected[entity] = None
        self._patterns[scope] = index
        self._has_read_all |= scope.has_whole_entities

    def _keep_entity(self, entity: Term, quads: set[Quad]) -> None:
        self._loaded.add(entity)
        self._expected.pop(entity, None)
        self.readings[entity].append(EarlierRead(Scope(), quads))
        for quad in quads:
            self._entities.add(quad)

    def _read(self, scope: Scope) -> defaultdict[Term, set[Quad]]:
        quads = self._target.data().data(scope) or ()
        for quad in filter(has_blank, quads):
            self.blank_nodes.update(filter(is_blank, quad))
        return by_subject(quads)
