"""Guessing a view's next patterns from its recent answers, so that they can be read together.

rdflib joins by calling `triples()` once for each binding, and so does a user's loop. The terms that one
read brought, in the same role as the term that is asked about now, are the ones that will be asked about next.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from itertools import chain, islice

from rdflib_timetravel._ocdm.terms import Term

#: The most entities in one read.
LARGEST_BATCH = 997
# A first batch is smaller, since we do not yet know how large the entities are.
_FIRST_BATCH_OF_WHOLE_ENTITIES = 61
_FIRST_BATCH_FOR_ONE_PREDICATE = 251
_REMEMBERED_READS = 16
# We look this many times a batch's size ahead for terms that are not cached yet.
_SEARCH_FACTOR = 20


def next_batch_size(size: int, weight: int, page: int) -> int:
    """How many entities to read next, after `size` of them weighed `weight`. It aims at a quarter of a page."""
    fitting = size * page // (4 * max(weight, 1))
    return max(1, min(4 * size, LARGEST_BATCH, fitting))


class Siblings:
    """The terms that one read brought: its subjects, and the objects of each predicate."""

    __slots__ = ("_roles", "triples")

    def __init__(self, triples: Iterable[tuple[Term, Term, Term]]) -> None:
        self.triples = list(triples)
        self._roles: list[dict[Term, int]] | None = None

    def roles(self) -> list[dict[Term, int]]:
        """The terms in each role, with their positions. The role with the most terms comes first."""
        if self._roles is None:
            subjects: dict[Term, int] = {}
            objects: dict[Term, dict[Term, int]] = defaultdict(dict)
            for subject, predicate, value in self.triples:
                subjects.setdefault(subject, len(subjects))
                objects[predicate].setdefault(value, len(objects[predicate]))
            self._roles = sorted([subjects, *objects.values()], key=len, reverse=True)
        return self._roles


class Lookahead:
    """One view's memory of its recent reads. It is safe across threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: dict[Siblings, None] = {}
        self._latest: Siblings | None = None
        #: How many entities to read at once, whole or for one predicate.
        self.whole_batch_size = _FIRST_BATCH_OF_WHOLE_ENTITIES
        self.predicate_batch_size = _FIRST_BATCH_FOR_ONE_PREDICATE
        #: The entities that were read for one predicate. If another is asked for, they are read whole.
        self.read_in_part: set[Term] = set()
        #: For each predicate, how often the updates were searched for a single one of its objects.
        self.searches: Counter[Term] = Counter()

    def expect(self, terms: Iterable[Term]) -> None:
        """Learn that these terms are about to be asked for."""
        self.note(Siblings((term, "", term) for term in terms))

    def note(self, siblings: Siblings) -> None:
        """Learn that an answer came from the read that brought these terms."""
        if siblings is self._latest or len(siblings.triples) < 2:
            return
        with self._lock:
            self._latest = siblings
            self._recent.pop(siblings, None)
            self._recent[siblings] = None
            if len(self._recent) > _REMEMBERED_READS:
                # A large old read is probably the outer loop of a join, so a small one is forgotten instead.
                older = islice(self._recent, _REMEMBERED_READS // 2)
                del self._recent[min(older, key=lambda read: len(read.triples))]

    def batch(self, term: Term, is_wanted: Callable[[Term], bool], size: int) -> list[Term]:
        """The term, followed by its wanted siblings, up to `size` terms in all."""
        with self._lock:
            recent = list(reversed(self._recent))
        batch = {term: None}
        for siblings in recent:
            for role in siblings.roles():
                if term not in role:
                    continue
                following = chain(islice(role, role[term] + 1, None), islice(role, role[term]))
                for other in islice(following, _SEARCH_FACTOR * size):
                    if len(batch) >= size:
                        return list(batch)
                    if other not in batch and is_wanted(other):
                        batch[other] = None
        return list(batch)
