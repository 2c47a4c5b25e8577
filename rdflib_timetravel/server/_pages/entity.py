"""An entity's page: what was said of it at a moment, who said it, and all its versions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from http import HTTPStatus

import rdflib
from rdflib import URIRef

from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._archive.results import Delta, Version
from rdflib_timetravel._ocdm.terms import iri_argument, is_writable
from rdflib_timetravel._ocdm.times import to_text
from rdflib_timetravel._readable.changes import by_entity
from rdflib_timetravel._readable.statements import Statement, nested_statements
from rdflib_timetravel._timelines.timeline import Triple
from rdflib_timetravel.server._context import Context
from rdflib_timetravel.server._messages import Reply
from rdflib_timetravel.server._pages import lines
from rdflib_timetravel.server._pages.commits import Agent, split_message
from rdflib_timetravel.server._pages.display import Display, Name
from rdflib_timetravel.server._pages.paging import paginate
from rdflib_timetravel.server._urls import Urls

_STATEMENTS_PER_PAGE = 200
_VERSIONS_PER_PAGE = 15
#: A version shows this many changes. Its commit's page shows them all.
_ROWS_PER_VERSION = 40
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class Fact:
    """A statement that holds, with the version that brought it. That is None if there is none on record."""

    row: lines.Row
    version: Version | None
    commit_url: str | None
    agents: list[Agent]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One version in the list."""

    version: Version
    #: The text that names the moment just after it. None if its time is lost.
    moment: str | None
    commit_url: str | None
    agents: list[Agent]
    absorbed: list[Name]
    rows: list[lines.Row]
    rows_left_out: int


def page(context: Context) -> Reply:
    entity = URIRef(iri_argument("entity", context.request.require("iri").strip()))
    return entity_page(context, entity, context.request.get("at"))


def entity_page(context: Context, entity: URIRef, at: str | None) -> Reply:
    archive = context.archive
    # A memento is shown by this page too, and its links must lead to this page's own address.
    parameters = {**dict(context.request.parameters), "iri": str(entity), "at": at or ""}
    request = replace(context.request, route="entity", parameters=tuple(parameters.items()))
    place = context.place(at)
    display = Display(context, [place.view], at, place.prefixes)

    blame: Mapping[Triple, Version | None]
    if place.time is None:
        # No version on the line made this state, so there is none to blame.
        blame = {(s, p, o): None for s, p, o, _ in reader_of(archive).description(entity, at)}
        so_far = []
    else:
        blame = archive.blame(entity, at or place.time)
        so_far = list(archive.history(entity, None, at or place.time))
    held = _held_lines(blame)
    facts_page = paginate(request, held, _STATEMENTS_PER_PAGE, "statements")
    lines.read_labels(display, facts_page.items)

    versions = archive.history(entity)
    versions_page = paginate(request, versions[::-1], _VERSIONS_PER_PAGE)
    linker = _Linker(context, entity, versions)

    facts = []
    for line in facts_page.items:
        version = _latest_version(line.statement, blame)
        facts.append(Fact(lines.to_row(display, line), version, linker.commit_url(version), _agents(version)))
    entries = [_entry(context, linker, version) for version in versions_page.items]

    return context.render(
        "entity.html",
        HTTPStatus.OK if blame or versions else HTTPStatus.NOT_FOUND,
        entity=entity,
        name=display.name(entity),
        label=display.names.label(entity),
        place=place,
        at=at,
        facts=facts,
        facts_page=facts_page,
        entries=entries,
        versions_page=versions_page,
        in_force=so_far[-1] if so_far else None,
        split_message=split_message,
        references=_references_query(entity),
    )


class _Linker:
    """Names the moments and the commits of one entity's versions."""

    def __init__(self, context: Context, entity: URIRef, versions: Sequence[Version]) -> None:
        self._archive = context.archive
        self._url = Urls(context.request.root)
        self._entity = entity
        self._versions_at = Counter(version.time for version in versions)

    def moment(self, version: Version) -> str | None:
        if version.time is None:
            return None
        return self._commit_id(version) or to_text(version.time)

    def moment_before(self, version: Version) -> str | None:
        if version.time is None:
            return None
        if identifier := self._commit_id(version):
            return f"{identifier}^"
        return to_text(version.time - _TICK)

    def commit_url(self, version: Version | None) -> str | None:
        if version is None or version.time is None:
            return None
        if identifier := self._commit_id(version):
            return self._url("/commit", id=identifier)
        return self._url("/commit", at=to_text(version.time), iri=self._entity)

    def _commit_id(self, version: Version) -> str | None:
        """The id of a version's commit, looked up only where its time is shared with another version."""
        if version.time is None or self._versions_at[version.time] == 1:
            return None
        for commit in reader_of(self._archive).commits(version.time - _TICK, version.time):
            if (commit.agents, commit.sources) == (version.agents, version.sources):
                return commit.id
        return None


def _held_lines(blame: Mapping[Triple, Version | None]) -> list[lines.Line]:
    held = []
    for subject, statements in nested_statements((*triple, None) for triple in blame).items():
        for statement in sorted(statements, key=lines.statement_order):
            held.append(lines.Line(subject, "held", statement))
    return held


def _latest_version(statement: Statement, blame: Mapping[Triple, Version | None]) -> Version | None:
    """The version that last changed any part of a statement."""
    versions = [blame[subject, predicate, value] for subject, predicate, value, _ in statement.quads]
    dated = [version for version in versions if version is not None and version.time is not None]
    return max(dated, key=lambda version: version.time or "", default=None)


def _entry(context: Context, linker: _Linker, version: Version) -> Entry:
    archive = context.archive
    moment = linker.moment(version)
    before: rdflib.Graph = rdflib.Graph()
    after: rdflib.Graph = version.graph
    if version.time is not None:
        before, after = archive.at(linker.moment_before(version)), archive.at(moment)
    changed = []
    for diff in by_entity(Delta(version.added, version.removed), before, after):
        changed += lines.diff_lines(diff)
    shown = changed[:_ROWS_PER_VERSION]
    with_graphs = lines.spans_graphs(changed)
    display = Display(context, [after], moment)
    lines.read_labels(display, shown)
    return Entry(
        version=version,
        moment=moment,
        commit_url=linker.commit_url(version),
        agents=_agents(version),
        absorbed=[display.name(entity) for entity in version.absorbed],
        rows=[lines.to_row(display, line, with_graph=with_graphs) for line in shown],
        rows_left_out=len(changed) - len(shown),
    )


def _agents(version: Version | None) -> list[Agent]:
    if version is None:
        return []
    return [Agent(str(agent)) for agent in version.agents]


def _references_query(entity: URIRef) -> str | None:
    if not is_writable(entity):
        return None
    return f"SELECT ?subject ?predicate WHERE {{\n  ?subject ?predicate <{entity}>\n}}"
