"""Quads held in memory, and the files that they come from."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.parsing import Parser, rdf_among
from rdflib_timetravel._files.unpacking import FilePath, documents, files_under
from rdflib_timetravel._ocdm.scope import TYPED
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank, text_of
from rdflib_timetravel._ocdm.times import DAY, Moment, days_around
from rdflib_timetravel._sources.base import Statement
from rdflib_timetravel._sources.local import LocalSource


class _Index:
    """Quads by each of their terms, with every string held once."""

    def __init__(self, quads: Iterable[Quad]) -> None:
        share = dict[Term, Term]().setdefault
        self.quads = list(
            {(share(s, s), share(p, p), share(o, o), share(g, g)): None for s, p, o, g in quads}
        )
        self.by_subject, self.by_predicate, self.by_object = map(self._by, range(3))
        self.by_day: dict[str, list[tuple[Term, Term]]] | None = None
        self.lost_updates: list[Statement] | None = None

    def _by(self, position: int) -> dict[Term, list[Quad]]:
        index = defaultdict(list)
        for quad in self.quads:
            index[quad[position]].append(quad)
        return dict(index)


class MemorySource(LocalSource):
    """Quads that never change."""

    live = False

    def __init__(self, name: str, quads: Iterable[Quad]) -> None:
        super().__init__()
        self.name = name
        self._index = _Index(quads)

    def match(self, subject: Term | None, predicate: Term | None, value: Term | None) -> Iterable[Quad]:
        index = self._index
        if subject is not None:
            quads = index.by_subject.get(subject, [])
        elif value is not None and value != TYPED:
            quads = index.by_object.get(value, [])
        else:
            return index.quads if predicate is None else index.by_predicate.get(predicate, [])
        return quads if predicate is None else [quad for quad in quads if quad[1] == predicate]

    def dated(self, start: Moment, end: Moment, page: int) -> Iterator[tuple[Term, Term]]:
        index = self._index
        if index.by_day is None:
            by_day = defaultdict(list)
            for entity, time in super().dated(start, end, page):
                day = re.match(DAY, text_of(time))
                by_day[day[0] if day else ""].append((entity, time))
            index.by_day = by_day
        low, high = days_around(start, end)
        return (
            pair for day, pairs in index.by_day.items() if not day or low <= day <= high for pair in pairs
        )

    def lost_updates(self) -> Iterator[Statement]:
        index = self._index
        if index.lost_updates is None:
            index.lost_updates = list(super().lost_updates())
        return iter(index.lost_updates)


class FileSource(MemorySource):
    """Files, read whole when the source is opened, and again on `refresh` if they have changed."""

    def __init__(self, paths: Sequence[FilePath], contexts: LocalContexts, label: str) -> None:
        self._paths = [Path(path).expanduser().absolute() for path in paths]
        self._contexts, self._label = contexts, label
        self._stamps = self._stat(paths)
        super().__init__(", ".join(map(str, paths)), self._read(paths))

    def refresh(self) -> None:
        if (stamps := self._stat(self._paths)) != self._stamps:
            self._index, self._stamps = _Index(self._read(self._paths)), stamps

    @staticmethod
    def _stat(paths: Sequence[FilePath]) -> list[tuple[int, int, int]]:
        stats = [file.stat() for path in paths for file in files_under(path) if file.exists()]
        return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in stats]

    def _read(self, paths: Sequence[FilePath]) -> Iterator[Quad]:
        parser, number = Parser(self._contexts), 0
        for path in paths:
            base = Path(path).expanduser().absolute().as_uri()
            for document in rdf_among(str(path), documents(path)):
                number += 1
                yield from _scoped(parser.parse(document, base).quads(), f"_:{self._label}{number}n")


def _scoped(quads: list[Quad], prefix: str) -> Iterator[Quad]:
    """Label blank nodes by document and by order of appearance: each file's are its own."""
    labels: dict[Term, Term] = {}

    def label(term: Term) -> Term:
        return labels.setdefault(term, f"{prefix}{len(labels)}") if is_blank(term) else term

    for quad in quads:
        s, p, o, g = quad
        yield (label(s), p, label(o), label(g)) if "_" in (s[0], o[0], g[:1]) else quad
