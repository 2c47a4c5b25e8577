"""Writing snapshots as lines of N-Quads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.entries import Entry, runs
from rdflib_timetravel._ocdm.terms import XSD, Term, quote, spell
from rdflib_timetravel._ocdm.times import Moment, to_datetime, to_text
from rdflib_timetravel._ocdm.updates import write_update


@dataclass(frozen=True, slots=True)
class Commit:
    """One net change to a dataset, and what is known about it."""

    moment: Moment
    removed: Iterable[Entry]
    added: Iterable[Entry]
    agent: Term | None = None
    agent_name: str | None = None
    source: Term | None = None
    description: str | None = None
    #: For each survivor of a merge, the entities that it absorbs.
    merges: Mapping[Term, Sequence[Term]] = field(default_factory=dict)


class ProvenanceWriter:
    """Turns commits into snapshots. It keeps two numbers for each entity and nothing else."""

    def __init__(self) -> None:
        self._last: dict[Term, int] = {}
        self._sizes: dict[Term, int] = {}
        self.snapshots = 0

    @property
    def entities(self) -> int:
        return len(self._last)

    def write(self, commit: Commit) -> Iterator[str]:
        """The text of each snapshot that a commit makes."""
        changes: dict[Term, tuple[list[Entry], list[Entry]]] = defaultdict(lambda: ([], []))
        for side, entries in enumerate((commit.removed, commit.added)):
            for (graph, subject), group in runs(entries, 2):
                changes[_entity(subject, graph)][side].extend(group)
        absorbed = {
            survivor: [names.snapshot_name(other, self._last[other]) for other in others]
            for survivor, others in commit.merges.items()
        }
        time = f'"{to_text(to_datetime(commit.moment))}"^^<{XSD}dateTime>'
        for entity in sorted({*changes, *absorbed}):
            yield self._snapshot(entity, commit, time, changes[entity], absorbed.get(entity, []))

    def _snapshot(
        self,
        entity: Term,
        commit: Commit,
        time: str,
        change: tuple[list[Entry], list[Entry]],
        absorbed: list[Term],
    ) -> str:
        removed, added = change
        before = self._sizes.get(entity, 0)
        after = self._sizes[entity] = before + len(added) - len(removed)
        number = self._last[entity] = self._last.get(entity, 0) + 1
        self.snapshots += 1
        subject, previous = (f"<{names.snapshot_name(entity, n)}>" for n in (number, number - 1))
        event = (
            "created" if number == 1 else "deleted" if not after else "restored" if not before else "modified"
        )
        description = (
            commit.description or f"The entity '{entity}' has been {'merged' if absorbed else event}."
        )
        rows = [
            (subject, names.TYPE, f"<{names.PROV_ENTITY}>"),
            (subject, names.SPECIALIZATION_OF, spell(entity)),
            (subject, names.GENERATED_AT, time),
            (subject, names.DESCRIPTION, quote(description)),
            *[(subject, names.DERIVED_FROM, f"<{other}>") for other in absorbed],
        ]
        if commit.agent:
            rows.append((subject, names.ATTRIBUTED_TO, spell(commit.agent)))
            if commit.agent_name:
                rows.append((spell(commit.agent), names.NAME, quote(commit.agent_name)))
        if commit.source:
            rows.append((subject, names.PRIMARY_SOURCE, spell(commit.source)))
        if number > 1:
            rows.append((subject, names.DERIVED_FROM, previous))
            if removed or added:
                rows.append((subject, names.HAS_UPDATE, _quote_update(write_update(removed, added))))
        if before:  # a deletion has invalidated itself already
            rows.append((previous, names.INVALIDATED_AT, time))
        if not after:
            rows.append((subject, names.INVALIDATED_AT, time))
        graph = f"<{entity}{names.PROVENANCE_GRAPH_END}>"
        return "".join([f"{s} <{p}> {o} {graph} .\n" for s, p, o in rows])


def _quote_update(text: str) -> str:
    """Like `quote`, and much quicker: an update of ours has no raw control characters."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _entity(subject: str, graph: str) -> Term:
    """The entity that a spelt subject names, if OCDM can track it in that graph."""
    if names.is_provenance((subject[1:-1], "", "", graph[1:-1])):
        raise UsageError(
            f"{subject} in {graph or 'the default graph'} would be read as provenance, not as data: "
            "OCDM reserves graphs that end in /prov/ and subjects such as .../prov/se/1"
        )
    return subject[1:-1]
