"""A file's quads in memory, which a recorder keeps in step with its own commits."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Set

from rdflib_timetravel._ocdm.scope import TYPED
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._sources.local import LocalSource


class Mirror(LocalSource):
    """Quads by each of their terms. It is safe across threads."""

    def __init__(self, name: str, quads: Iterable[Quad] = ()) -> None:
        super().__init__()
        self.name = name
        self._lock = threading.Lock()
        self._by_subject: dict[Term, list[Quad]] = defaultdict(list)
        self._by_object: dict[Term, list[Quad]] = defaultdict(list)
        # A predicate has far more quads than other terms have, so these are ordered sets.
        self._by_predicate: dict[Term, dict[Quad, None]] = defaultdict(dict)
        share = dict[Term, Term]().setdefault
        self._add((share(s, s), share(p, p), share(o, o), share(g, g)) for s, p, o, g in quads)

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> list[Quad]:
        with self._lock:
            if subject is not None:
                quads = self._by_subject.get(subject, [])
            elif value is not None and value != TYPED:
                quads = self._by_object.get(value, [])
            elif predicate is not None:
                return list(self._by_predicate.get(predicate, ()))
            else:
                return [quad for quads in self._by_subject.values() for quad in quads]
            return [quad for quad in quads if predicate in (None, quad[1])]

    def change(self, removed: Set[Quad], added: Iterable[Quad]) -> None:
        with self._lock:
            for quad in removed:
                _, predicate, _, _ = quad
                self._by_predicate[predicate].pop(quad, None)
            _remove_from(self._by_subject, {subject for subject, _, _, _ in removed}, removed)
            _remove_from(self._by_object, {value for _, _, value, _ in removed}, removed)
            self._add(added)

    def _add(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            subject, predicate, value, _ = quad
            if quad not in self._by_predicate[predicate]:
                self._by_predicate[predicate][quad] = None
                self._by_subject[subject].append(quad)
                self._by_object[value].append(quad)


def _remove_from(index: dict[Term, list[Quad]], keys: Iterable[Term], removed: Set[Quad]) -> None:
    for key in keys:
        if kept := [quad for quad in index.pop(key, ()) if quad not in removed]:
            index[key] = kept
