"""A delta as a commit's page and Compare show it: a summary, and then one page of its entities."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from itertools import groupby
from typing import NamedTuple

from rdflib import URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._readable.entity_diffs import EntityDiff, by_entity
from rdflib_timetravel._readable.moves import NamespaceMove, after_moves, namespace_moves
from rdflib_timetravel._readable.notes import ReleaseNotes, release_notes
from rdflib_timetravel._readable.statements import Statement, renamed
from rdflib_timetravel._timelines.timeline import Node
from rdflib_timetravel.server._context import Context, ServedState
from rdflib_timetravel.server._exchanges import RefusalError
from rdflib_timetravel.server._pages import statement_rows
from rdflib_timetravel.server._pages.paging import Pager, paginate, this_page_with
from rdflib_timetravel.server._pages.shown_terms import Display, ShownName
from rdflib_timetravel.server._pages.statement_rows import StatementLine, StatementRow

_LINES_PER_PAGE = 250
_ENTITIES_PER_PAGE = 25
#: The summary names this many entities of each kind.
_NAMED = 12
#: What can happen to an entity, in the order of the summary.
_KINDS = ("moved", "added", "removed", "deprecated", "relabelled", "changed")
#: The value of the parameter `kind` that shows a move as the removals and additions that it is made of.
_UNFOLDED = "all"


class Tally(NamedTuple):
    """One line of the summary."""

    kind: str
    entities: int
    url: str
    first_names: list[ShownName]


@dataclass(frozen=True, kw_only=True)
class EntitySection:
    """One entity's changes on a page."""

    #: None for blank nodes that hang from no entity.
    name: ShownName | None
    kinds: list[str]
    merged_into: ShownName | None
    moved_from: ShownName | None
    rows: list[StatementRow]
    #: Whether some of its changes are on the page before, and on the page after.
    is_continued: bool = False
    continues: bool = False


@dataclass(frozen=True, kw_only=True)
class ShownDelta:
    """The totals of statements are None, and the summary is empty, where the whole delta was not read."""

    sections: list[EntitySection]
    pager: Pager
    entities: int
    added: int | None = None
    removed: int | None = None
    summary: list[Tally] = field(default_factory=list)
    moves: Sequence[NamespaceMove] = ()
    #: The one kind of change that was asked for.
    kind: str | None = None

    def url_of(self, kind: str | None) -> str:
        """The same page for another kind of change."""
        return this_page_with(self.pager.request, page=None, kind=kind)


class DeltaLayout:
    """Lays out what changed between two states."""

    def __init__(self, context: Context, before: ServedState, after: ServedState) -> None:
        self._context = context
        self._before = before
        self._after = after
        end = None if after.given == "now" else str(after.given)
        # Both sides are written with the same prefixes, or else an old IRI and its new one would look alike.
        self._new = Display(context, [after.view, before.view], end, after.prefixes)
        self._old = self._new.linking_at(str(before.given))
        self._kinds: dict[Node | None, list[str]] = defaultdict(list)
        self._old_iris: dict[Node | None, Node] = {}

    def whole(self, delta: Delta, known_moves: Sequence[NamespaceMove] = ()) -> ShownDelta:
        """`known_moves` are those of which the delta holds too little for them to be recognized."""
        request = self._context.request
        kind = request.get("kind")
        if kind not in (None, _UNFOLDED, *_KINDS):
            raise RefusalError(HTTPStatus.BAD_REQUEST, f"the kind must be one of {', '.join(_KINDS)} and all")
        diffs = by_entity(delta, self._before.view, self._after.view)
        notes = release_notes(diffs, self._before.view, self._after.view)
        moves = known_moves or namespace_moves(notes)
        new_iris = _new_iris(moves)
        members = _by_kind(after_moves(notes, moves), new_iris)

        listed = diffs
        if kind == _UNFOLDED:
            self._note_kinds(_by_kind(notes, {}))
        else:
            self._note_kinds(members)
            self._old_iris = {new: old for old, new in new_iris.items()}
            listed = _as_if_always_moved(diffs, new_iris)
        if kind in members:
            listed = [diff for diff in listed if kind in self._kinds[diff.entity]]

        if kind == "moved":
            # Most of these have no other change, and so no line.
            moved = paginate(request, listed, _LINES_PER_PAGE)
            sections, pager = self._sections_of(moved.items), moved.pager
        else:
            sections, pager = self._page_of_lines(listed)
        return ShownDelta(
            sections=sections,
            pager=pager,
            entities=len(diffs) - len(new_iris),
            added=sum(len(diff.added) for diff in diffs),
            removed=sum(len(diff.removed) for diff in diffs),
            summary=[self._tally(kind, entities) for kind, entities in members.items() if entities],
            moves=moves,
            kind=kind,
        )

    def by_entities(self, commit: Commit) -> ShownDelta:
        """A commit that is too large to read whole, a page of its entities at a time."""
        page = paginate(self._context.request, commit.entities, _ENTITIES_PER_PAGE)
        diffs = []
        for entity in page.items:
            delta = self._context.archive.diff(str(self._before.given), commit, entity)
            diffs += by_entity(delta, self._before.view, self._after.view)
        self._note_kinds(_by_kind(release_notes(diffs, self._before.view, self._after.view), {}))
        return ShownDelta(sections=self._sections_of(diffs), pager=page.pager, entities=len(commit.entities))

    def _note_kinds(self, members: Mapping[str, list[Node | None]]) -> None:
        for kind, entities in members.items():
            for entity in entities:
                self._kinds[entity].append(kind)

    def _tally(self, kind: str, entities: Sequence[Node | None]) -> Tally:
        display = self._old if kind == "removed" else self._new
        named = [entity for entity in entities if entity is not None][:_NAMED]
        display.names.expect(named)
        url = this_page_with(self._context.request, page=None, kind=kind)
        return Tally(kind, len(entities), url, [display.name(entity) for entity in named])

    def _page_of_lines(self, diffs: Sequence[EntityDiff]) -> tuple[list[EntitySection], Pager]:
        lines = [line for diff in diffs for line in statement_rows.diff_lines(diff)]
        page = paginate(self._context.request, lines, _LINES_PER_PAGE)
        grouped = {entity: list(own) for entity, own in groupby(page.items, key=lambda line: line.entity)}
        sections = self._sections(grouped, with_graphs=statement_rows.spans_graphs(lines))
        start = page.pager.offset
        end = start + len(page.items)
        if start > 0 and lines[start - 1].entity == lines[start].entity:
            sections[0] = replace(sections[0], is_continued=True)
        if end < len(lines) and lines[end - 1].entity == lines[end].entity:
            sections[-1] = replace(sections[-1], continues=True)
        return sections, page.pager

    def _sections_of(self, diffs: Sequence[EntityDiff]) -> list[EntitySection]:
        grouped = {diff.entity: statement_rows.diff_lines(diff) for diff in diffs}
        lines = [line for own in grouped.values() for line in own]
        return self._sections(grouped, with_graphs=statement_rows.spans_graphs(lines))

    def _sections(
        self, lines: Mapping[Node | None, list[StatementLine]], *, with_graphs: bool
    ) -> list[EntitySection]:
        statement_rows.read_labels(self._new, [line for own in lines.values() for line in own])
        survivors = self._survivors([str(entity) for entity in lines if "removed" in self._kinds[entity]])
        sections = []
        for entity, own in lines.items():
            kinds = self._kinds[entity]
            display = self._old if "removed" in kinds else self._new
            survivor, old_iri = survivors.get(URIRef(str(entity))), self._old_iris.get(entity)
            section = EntitySection(
                name=None if entity is None else display.name(entity),
                kinds=[kind for kind in kinds if kind not in ("moved", "changed")],
                merged_into=None if survivor is None else self._new.name(survivor),
                moved_from=None if old_iri is None else self._old.name(old_iri),
                rows=statement_rows.change_rows(self._old, self._new, own, with_graph=with_graphs),
            )
            sections.append(section)
        return sections

    def _survivors(self, removed: list[str]) -> Mapping[URIRef, URIRef]:
        """For each of these entities that was merged away, the one that absorbed it."""
        reader = self._context.reader
        if reader.is_git or not removed:
            return {}
        return reader.absorbers(removed, self._before.given, self._after.given)


def _new_iris(moves: Sequence[NamespaceMove]) -> dict[Node, Node]:
    iris: dict[Node, Node] = {}
    for move in moves:
        for name in move.local_names:
            iris[URIRef(move.old + name)] = URIRef(move.new + name)
    return iris


def _by_kind(notes: ReleaseNotes, new_iris: Mapping[Node, Node]) -> dict[str, list[Node | None]]:
    """The entities to which each kind of thing happened."""
    members: dict[str, set[Node | None]] = {
        "moved": set(new_iris.values()),
        "added": {diff.entity for diff in notes.added},
        "removed": {diff.entity for diff in notes.removed},
        "deprecated": {diff.entity for diff in notes.deprecated},
        "relabelled": {relabelling.entity for relabelling in notes.relabelled},
        "changed": {diff.entity for diff in notes.changed},
    }
    return {kind: sorted(members[kind], key=str) for kind in _KINDS}


def _as_if_always_moved(diffs: Sequence[EntityDiff], new_iris: Mapping[Node, Node]) -> list[EntityDiff]:
    """The changes that are left if the entities that moved are taken to have had their new IRIs all along."""
    if not new_iris:
        return list(diffs)
    removed: dict[Node | None, list[Statement]] = defaultdict(list)
    added: dict[Node | None, list[Statement]] = defaultdict(list)
    for diff in diffs:
        entity = diff.entity and new_iris.get(diff.entity, diff.entity)
        removed[entity] += [renamed(statement, new_iris) for statement in diff.removed]
        added[entity] += diff.added
    entities = sorted(added, key=lambda entity: (entity is None, str(entity)))
    return [EntityDiff(entity, tuple(removed[entity]), tuple(added[entity])).net() for entity in entities]
