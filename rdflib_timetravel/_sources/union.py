"""Several sources read as one."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import UNFETCHED
from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._ocdm.vocabulary import HAS_UPDATE
from rdflib_timetravel._sources.source import SnapshotProperty, SnapshotTime, Source, Summary, joined


class UnionSource(Source):
    """An entity's snapshots may be spread over the parts, but each snapshot stands whole in some part."""

    def __init__(self, parts: Sequence[Source], *, only_provenance: bool) -> None:
        self.parts = parts
        self.name = ", ".join(part.name for part in parts)
        self.live = any(part.live for part in parts)
        self._only_provenance = only_provenance

    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        return joined(part.data(scope, limit) for part in self.parts)

    def subjects(self, scope: Scope, page: int) -> Iterator[Term]:
        for part in self.parts:
            yield from part.subjects(scope, page)

    def storage(self) -> Storage:
        return Storage.of_union([part.storage() for part in self.parts])

    def prefixes(self) -> Mapping[str, str]:
        prefixes: dict[str, str] = {}
        for part in self.parts:
            prefixes.update(part.prefixes())
        return prefixes

    def keeps_zoneless_times(self) -> bool:
        return all(part.keeps_zoneless_times() for part in self.parts)

    def has_snapshots(self, *, numbered: bool = False) -> bool:
        return any(part.has_snapshots(numbered=numbered) for part in self.parts)

    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterator[SnapshotProperty]:
        answers = [list(part.snapshots(entities, scope)) for part in self.parts]
        # One part may leave out an update that another gives. That must not count as two updates.
        given: set[Term] = set()
        for answer in answers:
            left_out = {found.snapshot for found in answer if found.value == UNFETCHED}
            given |= {found.snapshot for found in answer if found.predicate == HAS_UPDATE} - left_out
        for answer in answers:
            for found in answer:
                if found.value != UNFETCHED or found.snapshot not in given:
                    yield found

    def updates(self, scope: Scope, limit: int | None = None) -> Collection[SnapshotProperty] | None:
        return joined(part.updates(scope, limit) for part in self.parts)

    def updated_entities(self, scope: Scope, page: int) -> Iterator[Term]:
        for part in self.parts:
            yield from part.updated_entities(scope, page)

    def lost_updates(self) -> Iterator[Term]:
        for part in self.parts:
            yield from part.lost_updates()

    def snapshot_times(self, start: Moment, end: Moment, page: int) -> Iterator[SnapshotTime]:
        for part in self.parts:
            yield from part.snapshot_times(start, end, page)

    def stubs(self, page: int) -> Iterator[Term]:
        for part in self.parts:
            yield from part.stubs(page)

    def lookup(self, scope: Scope) -> Iterator[Quad]:
        for part in self.parts:
            yield from part.lookup(scope)

    def provenance_parts(self) -> Iterable[Source]:
        return self.parts if self._only_provenance else [self]

    def identity(self) -> str:
        return repr([part.identity() for part in self.parts])

    def version(self) -> str:
        return repr([part.version() for part in self.parts])

    def snapshot_summary(self) -> Summary:
        summaries = [part.snapshot_summary() for part in self.parts if part.live]
        return Summary(sum(summary.snapshots for summary in summaries), repr(summaries))

    def daily_checksums(self) -> dict[str, str]:
        checksums: dict[str, str] = {}
        for number, part in enumerate(self.parts):
            if part.live:
                for day, checksum in part.daily_checksums().items():
                    checksums[day] = f"{checksums.get(day, '')} {number}: {checksum}"
        return checksums

    def generation_times(self, days: Collection[str] | None, page: int) -> Iterator[SnapshotProperty]:
        for part in self.parts:
            if part.live:
                yield from part.generation_times(days, page)

    def has_missed_commits(self) -> bool:
        return any(part.has_missed_commits() for part in self.parts)

    def refresh(self) -> None:
        for part in self.parts:
            part.refresh()

    def close(self) -> None:
        for part in self.parts:
            part.close()


def parts_of(source: Source) -> Sequence[Source]:
    """The parts of a union, or else the source alone."""
    return source.parts if isinstance(source, UnionSource) else [source]
