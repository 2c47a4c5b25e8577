"""Guessing the next questions from recent answers.

rdflib joins by asking once for each binding, and so does a user's loop. The terms that were fetched
together, and in the same role, are the ones that will be asked about next.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain, islice

from rdflib_timetravel._ocdm.terms import Term

_REMEMBERED = 16


class Cohort:
    """The terms that one fetch named: its subjects, and the objects of each predicate."""

    __slots__ = ("_groups", "triples")

    def __init__(self, triples: Iterable[tuple[Term, Term, Term]] = ()) -> None:
        self.triples = list(triples)
        self._groups: list[dict[Term, int]] | None = None

    def groups(self) -> list[dict[Term, int]]:
        if self._groups is None:
            roles: dict[Term, dict[Term, int]] = defaultdict(dict)
            for s, p, o in self.triples:
                roles[""].setdefault(s, len(roles[""]))
                roles[p].setdefault(o, len(roles[p]))
            self._groups = sorted(roles.values(), key=len, reverse=True)
        return self._groups


class Foresight:
    """One view's memory of its recent answers."""

    def __init__(self) -> None:
        self._recent: dict[Cohort, None] = {}
        self._latest: Cohort | None = None
        self._lock = threading.Lock()

    def note(self, cohort: Cohort) -> None:
        if cohort is not self._latest and len(cohort.triples) > 1:
            with self._lock:
                self._latest = cohort
                self._recent.pop(cohort, None)
                self._recent[cohort] = None
                if len(self._recent) > _REMEMBERED:  # the largest is likely the outer loop, so it stays
                    oldest = sorted(islice(self._recent, _REMEMBERED // 2), key=lambda old: len(old.triples))
                    del self._recent[oldest[0]]

    def batch(self, term: Term, wanted: Callable[[Term], bool], size: int) -> list[Term]:
        """The term, then up to `size` in all of the wanted ones that were named beside it."""
        with self._lock:
            recent = list(reversed(self._recent))
        batch = {term: None}
        for group in (group for cohort in recent for group in cohort.groups() if term in group):
            following = chain(islice(group, group[term] + 1, None), islice(group, group[term]))
            fresh = (other for other in islice(following, 20 * size) if other not in batch and wanted(other))
            batch.update(dict.fromkeys(islice(fresh, size - len(batch))))
        return list(batch)
