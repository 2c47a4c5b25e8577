"""An entity's page: what was said of it at a moment, who said it, all its versions, and what became of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from http import HTTPStatus
from typing import NamedTuple

import rdflib
from rdflib import URIRef

from rdflib_timetravel._archive.results import Delta, Version
from rdflib_timetravel._ocdm.terms import iri_argument
from rdflib_timetravel._readable.entity_diffs import by_entity
from rdflib_timetravel._readable.names import Names, candidates
from rdflib_timetravel._readable.statements import Statement, nested_statements
from rdflib_timetravel._timelines.timeline import Triple
from rdflib_timetravel.server._context import Context, ServedState
from rdflib_timetravel.server._exchanges import WebReply
from rdflib_timetravel.server._pages import statement_rows
from rdflib_timetravel.server._pages.authorship import Message, People, Person, VersionLinks
from rdflib_timetravel.server._pages.paging import paginate
from rdflib_timetravel.server._pages.shown_terms import Display, ShownName
from rdflib_timetravel.server._pages.statement_rows import StatementLine, StatementRow

_STATEMENTS_PER_PAGE = 200
_VERSIONS_PER_PAGE = 15
#: A version shows this many changes. Its commit's page shows them all.
_ROWS_PER_VERSION = 40


@dataclass(frozen=True, kw_only=True)
class Credit:
    """Who made a version, when and why."""

    time: datetime | None
    subject: str
    people: list[Person]
    commit_url: str | None


class Fact(NamedTuple):
    """A statement that holds. It has no credit if no version on record brought it."""

    row: StatementRow
    credit: Credit | None


class Fate(NamedTuple):
    """A turn in an entity's life that leads to another entity."""

    #: "merged into", "moved to" or "moved from".
    words: str
    other: ShownName
    time: datetime | None


@dataclass(frozen=True, kw_only=True)
class VersionCard:
    """One version in the list."""

    kind: str
    credit: Credit
    #: The page of the entity as this version left it or, for a deletion, as it last was.
    url: str | None
    is_shown: bool
    #: Its IRI then, if that is not the one that the page is about.
    other_name: ShownName | None
    fate: Fate | None
    absorbed: list[ShownName]
    rows: list[StatementRow]
    rows_left_out: int


def page(context: Context) -> WebReply:
    state = context.state(context.moment("at"))
    return entity_page(context, requested_entity(context, state), state)


def requested_entity(context: Context, state: ServedState) -> URIRef:
    """The entity in the parameter `iri`. One that the history has never held may still be referred to."""
    text = context.request.require("iri")
    known = context.entity(text, state)
    return known or URIRef(iri_argument("entity", candidates(text, state.prefixes)[-1]))


def entity_page(context: Context, entity: URIRef, state: ServedState) -> WebReply:
    at = None if state.given is None else str(state.given)
    # A memento is shown by this page too, and its links must lead to this page's own address.
    parameters = {**dict(context.request.parameters), "iri": str(entity), "at": at or ""}
    request = replace(context.request, route="entity", parameters=tuple(parameters.items()))
    display = Display(context, [state.view], at, state.prefixes)

    blame, in_force = _blame(context, entity, state)
    versions = context.archive.history(entity, follow_moves=True, inside_merges=True)
    statements = paginate(request, _held_lines(blame), _STATEMENTS_PER_PAGE, "statements")
    listed = paginate(request, versions[::-1], _VERSIONS_PER_PAGE)
    story = _Story(context, entity, versions, [*filter(None, blame.values()), *listed.items], display)

    statement_rows.read_labels(display, statements.items)
    facts = []
    for line in statements.items:
        version = _latest_version(line.statement, blame)
        credit = None if version is None else story.credit(version)
        facts.append(Fact(statement_rows.to_row(display, line), credit))

    label = display.names.label(entity)
    deletion = None
    if in_force is not None and not blame:
        deletion = story.card(in_force, in_force)
        label = Names(state.prefixes, [_graph_before(in_force)]).label(entity)

    return context.render(
        "entity.html",
        HTTPStatus.OK if blame or versions else HTTPStatus.NOT_FOUND,
        entity=entity,
        name=display.name(entity),
        label=label,
        state=state,
        at=at,
        fates=story.fates(),
        deletion=deletion,
        facts=facts,
        facts_pager=statements.pager,
        cards=[story.card(version, in_force) for version in listed.items],
        cards_pager=listed.pager,
    )


def _blame(
    context: Context, entity: URIRef, state: ServedState
) -> tuple[Mapping[Triple, Version | None], Version | None]:
    """The entity's triples at a state, each with the version that brought it, and the version in force."""
    archive = context.archive
    if state.time is None:
        # No version on the line made this state, so there is none to blame.
        quads = context.reader.description(entity, state.given)
        return {(subject, predicate, value): None for subject, predicate, value, _ in quads}, None
    when = state.given or state.time
    blame = archive.blame(entity, when, follow_moves=True, inside_merges=True)
    so_far = archive.history(entity, None, when, inside_merges=True)
    return blame, so_far[-1] if so_far else None


class _Story:
    """Tells one entity's versions, with links to the entities that it came from or went to."""

    def __init__(
        self,
        context: Context,
        entity: URIRef,
        versions: Sequence[Version],
        credited: Sequence[Version],
        display: Display,
    ) -> None:
        self._context = context
        self._entity = entity
        self._versions = versions
        self._display = display
        self._links = VersionLinks(context, versions)
        self._people = People(context, (agent for version in credited for agent in version.agents))
        self._moves = context.reader.moves(entity)

    def credit(self, version: Version) -> Credit:
        return Credit(
            time=version.time,
            subject=Message.of(version.description).subject,
            people=self._people(version.agents),
            commit_url=self._links.commit_url(version),
        )

    def fates(self) -> list[Fate]:
        """Where the entity itself came from and went to, in order."""
        own = [version for version in self._versions if version.entity == self._entity]
        return list(filter(None, map(self._fate, own)))

    def card(self, version: Version, in_force: Version | None) -> VersionCard:
        before = self._display.linking_at(self._links.moment_before(version))
        after = self._display.linking_at(self._links.moment(version))
        changed = self._changed_lines(version)
        shown = changed[:_ROWS_PER_VERSION]
        statement_rows.read_labels(after, shown)
        url = None
        if version.time is not None:
            url = (before if version.kind == "deletion" else after).name(version.entity).href
        return VersionCard(
            kind=version.kind,
            credit=self.credit(version),
            url=url,
            is_shown=in_force is not None and version.snapshot == in_force.snapshot,
            other_name=None if version.entity == self._entity else _in_full(after, version.entity),
            fate=self._fate(version),
            absorbed=[before.name(entity) for entity in version.absorbed],
            rows=statement_rows.change_rows(
                before, after, shown, with_graph=statement_rows.spans_graphs(changed)
            ),
            rows_left_out=len(changed) - len(shown),
        )

    def _fate(self, version: Version) -> Fate | None:
        for move in self._moves:
            if (move.time, move.sources) != (version.time, version.sources):
                continue
            if move.new == version.entity:
                before = self._display.linking_at(self._links.moment_before(version))
                return Fate("moved from", _in_full(before, move.old), version.time)
            if move.old == version.entity:
                return Fate("moved to", _in_full(self._display.linking_at(None), move.new), version.time)
        if version.kind == "deletion" and (survivor := self._context.reader.absorber(version)):
            return Fate("merged into", self._display.linking_at(None).name(survivor), version.time)
        return None

    def _changed_lines(self, version: Version) -> list[StatementLine]:
        before: rdflib.Graph
        after: rdflib.Graph
        if version.time is None or self._context.reader.settings.restores_blank_nodes:
            before, after = _graph_before(version), version.graph
        else:
            # Its blank nodes are entities of their own here, so the version's graph lacks their triples.
            archive = self._context.archive
            before, after = (
                archive.at(self._links.moment_before(version)),
                archive.at(self._links.moment(version)),
            )
        lines = []
        for diff in by_entity(Delta(version.added, version.removed), before, after):
            lines += statement_rows.diff_lines(diff)
        return lines


def _in_full(display: Display, entity: URIRef) -> ShownName:
    """An entity by its whole IRI. Before a move and after it, the prefixed name is often the same."""
    name = display.name(entity)
    return replace(name, text=name.full)


def _graph_before(version: Version) -> rdflib.Graph:
    graph = rdflib.Graph()
    graph += version.graph
    graph -= [(subject, predicate, value) for subject, predicate, value, _ in version.added]
    graph += [(subject, predicate, value) for subject, predicate, value, _ in version.removed]
    return graph


def _held_lines(blame: Mapping[Triple, Version | None]) -> list[StatementLine]:
    held = []
    for subject, statements in nested_statements((*triple, None) for triple in blame).items():
        for statement in sorted(statements, key=statement_rows.statement_order):
            held.append(StatementLine(subject, "held", statement))
    return held


def _latest_version(statement: Statement, blame: Mapping[Triple, Version | None]) -> Version | None:
    """The version that last changed any part of a statement."""
    versions = [blame[subject, predicate, value] for subject, predicate, value, _ in statement.quads]
    dated = [version for version in versions if version is not None and version.time is not None]
    return max(dated, key=lambda version: version.time or "", default=None)
