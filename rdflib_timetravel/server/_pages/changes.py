"""The pages that show a delta: one commit, and two moments compared."""

from dataclasses import dataclass
from datetime import timedelta
from http import HTTPStatus
from itertools import groupby
from typing import Any

import rdflib
from rdflib import URIRef

from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.times import to_text
from rdflib_timetravel._readable.changes import EntityDiff, by_entity
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._readable.notes import release_notes
from rdflib_timetravel.server._context import Context
from rdflib_timetravel.server._messages import RefusalError, Reply
from rdflib_timetravel.server._pages import lines
from rdflib_timetravel.server._pages.commits import Summary, all_commits
from rdflib_timetravel.server._pages.display import Display, Name
from rdflib_timetravel.server._pages.paging import Page, paginate
from rdflib_timetravel.server._queries import check_size

_LINES_PER_PAGE = 250
#: A commit that touched more entities than this is read a page of entities at a time.
_LARGE_COMMIT = 10_000
_ENTITIES_PER_PAGE = 25
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class Section:
    """One entity's changes on a page."""

    #: None for blank nodes that hang from no entity.
    name: Name | None
    #: "added", "removed" or "deprecated", if that is what happened to the entity.
    badge: str | None
    rows: list[lines.Row]


@dataclass(frozen=True)
class Changes:
    """One page of a delta. The totals are None where the whole delta was not read."""

    sections: list[Section]
    page: Page[Any]
    entities: int
    added: int | None = None
    removed: int | None = None


def commit_page(context: Context) -> Reply:
    commit = _requested_commit(context)
    if context.request.get("format") == "patch":
        return _patch(context, commit.delta)

    commits = all_commits(context)
    position = next((index for index, other in enumerate(commits) if other.id == commit.id), None)
    older = newer = None
    if position is not None and position > 0:
        older = commits[position - 1]
    if position is not None and position + 1 < len(commits):
        newer = commits[position + 1]

    # To look up an id is to read the commit again, so a time stands for the start wherever it can.
    start = to_text(commit.time - _TICK)
    if position is None or (older is not None and older.time == commit.time):
        start = f"{commit.id}^"
    if len(commit.entities) > _LARGE_COMMIT:
        changes = _changes_by_entity(context, commit, start)
    else:
        changes = _changes(context, commit.delta, start, commit.id)
    return context.render(
        "commit.html",
        commit=Summary.of(commit),
        names=Names(context.prefixes),
        sources=commit.sources,
        changes=changes,
        older=older,
        newer=newer,
        at=commit.id,
    )


def diff_page(context: Context) -> Reply:
    request, archive = context.request, context.archive
    start = request.get("from")
    if start is None:
        commits = all_commits(context)
        tags = [tag for commit in reversed(commits) for tag in commit.tags]
        return context.render("diff.html", changes=None, commits=commits, tags=tags)

    end = request.get("to") or "now"
    delta = archive.diff(start, end, request.get("iri"))
    if request.get("format") == "patch":
        return _patch(context, delta)
    return context.render(
        "diff.html",
        changes=_changes(context, delta, start, end),
        start=context.place(start),
        end=context.place(end),
        tags=[],
        at=request.get("to"),
    )


def _requested_commit(context: Context) -> Commit:
    """The commit with an `id`, or else the last one up to `at`, preferring one that touched `iri`."""
    request, archive = context.request, context.archive
    if identifier := request.get("id"):
        try:
            return reader_of(archive).commit(identifier)
        except UsageError as error:
            raise RefusalError(HTTPStatus.NOT_FOUND, str(error)) from None

    latest = next(reader_of(archive).commits(None, request.get("at"), newest_first=True), None)
    if latest is None:
        raise RefusalError(HTTPStatus.NOT_FOUND, "there is no commit as early as that")
    entity = request.get("iri")
    if entity is None or URIRef(entity) in latest.entities:
        return latest
    for commit in reader_of(archive).commits(latest.time - _TICK, latest, newest_first=True):
        if URIRef(entity) in commit.entities:
            return commit
    return latest


def _patch(context: Context, delta: Delta) -> Reply:
    check_size(len(delta.added) + len(delta.removed), context.limits)
    headers = {"Content-Disposition": 'attachment; filename="changes.rdfp"'}
    return Reply(body=delta.to_patch(), headers=headers)


def _changes(context: Context, delta: Delta, start: str, end: str) -> Changes:
    before, after = context.archive.at(start), context.archive.at(end)
    diffs = by_entity(delta, before, after)
    all_lines = [line for diff in diffs for line in lines.diff_lines(diff)]
    page = paginate(context.request, all_lines, _LINES_PER_PAGE)
    display = Display(context, [after, before], None if end == "now" else end)
    lines.read_labels(display, page.items)
    shown = {line.entity for line in page.items}
    badges = _badges([diff for diff in diffs if diff.entity in shown], before, after)
    with_graphs = lines.spans_graphs(all_lines)

    sections = []
    for entity, entity_lines in groupby(page.items, key=lambda line: line.entity):
        rows = [lines.to_row(display, line, with_graph=with_graphs) for line in entity_lines]
        name = None if entity is None else display.name(entity)
        sections.append(Section(name, badges.get(entity), rows))
    added = sum(len(diff.added) for diff in diffs)
    return Changes(sections, page, len(diffs), added, len(all_lines) - added)


def _changes_by_entity(context: Context, commit: Commit, start: str) -> Changes:
    archive = context.archive
    before, after = archive.at(start), archive.at(commit)
    page = paginate(context.request, commit.entities, _ENTITIES_PER_PAGE)
    display = Display(context, [after, before], commit.id)
    sections = []
    for entity in page.items:
        diffs = by_entity(archive.diff(start, commit, entity), before, after)
        badges = _badges(diffs, before, after)
        for diff in diffs:
            rows = [lines.to_row(display, line) for line in lines.diff_lines(diff)]
            sections.append(Section(display.name(diff.entity or entity), badges.get(diff.entity), rows))
    return Changes(sections, page, len(commit.entities))


def _badges(diffs: list[EntityDiff], before: rdflib.Graph, after: rdflib.Graph) -> dict[object, str]:
    notes = release_notes(diffs, before, after)
    badges: dict[object, str] = {}
    for badge, listed in (
        ("added", notes.added),
        ("removed", notes.removed),
        ("deprecated", notes.deprecated),
    ):
        for diff in listed:
            badges[diff.entity] = badge
    return badges
