"""The pages that show a delta: one commit, and two moments compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus

from rdflib import URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._readable.moves import NamespaceMove
from rdflib_timetravel._readable.names import Names, local_name
from rdflib_timetravel.server._calendar import just_before
from rdflib_timetravel.server._context import Context, ServedState
from rdflib_timetravel.server._exchanges import RefusalError, WebReply
from rdflib_timetravel.server._pages.authorship import Message, People, Person, headline
from rdflib_timetravel.server._pages.delta_layout import DeltaLayout
from rdflib_timetravel.server._pages.log_page import releases_of
from rdflib_timetravel.server._pages.paging import this_page_with
from rdflib_timetravel.server._queries import check_size

#: A commit that touched more entities than this is read a page of entities at a time.
_LARGE_COMMIT = 10_000
_RECENT_COMMITS = 10


@dataclass(frozen=True, kw_only=True)
class CommitHeader:
    """What a commit's page says above its changes."""

    id: str
    time: datetime
    headline: str
    body: str
    people: list[Person]
    tags: Sequence[str]
    sources: Sequence[str] = ()
    #: The ids of its neighbours in the log.
    older: str | None = None
    newer: str | None = None


def commit_page(context: Context) -> WebReply:
    name = context.moment("id")
    if name is None:
        return _listed_commit_page(context, _last_commit(context))
    if context.reader.is_git and _is_unlisted(context, name):
        return _unlisted_commit_page(context, name)
    try:
        commit = context.reader.commit(name)
    except UsageError as error:
        if not context.reader.is_git:
            raise RefusalError(HTTPStatus.NOT_FOUND, str(error)) from None
        return _unlisted_commit_page(context, name)
    return _listed_commit_page(context, commit)


def _is_unlisted(context: Context, name: str) -> bool:
    """Whether a revision names a commit that changed no data. The log would take it for the last that did."""
    try:
        return context.reader.git_commit(name).hash != context.reader.commit(name).id
    except UsageError:
        return False


def _last_commit(context: Context) -> Commit:
    """The last commit up to `at`. Of several at that time, one that touched `iri` is preferred."""
    reader = context.reader
    latest = next(reader.commits(None, context.moment("at"), newest_first=True), None)
    if latest is None:
        raise RefusalError(HTTPStatus.NOT_FOUND, "there is no commit as early as that")
    entity = context.request.get("iri")
    if entity is None or URIRef(entity) in latest.entities:
        return latest
    for commit in reader.commits(just_before(latest.time), latest, newest_first=True):
        if URIRef(entity) in commit.entities:
            return commit
    return latest


def _listed_commit_page(context: Context, commit: Commit) -> WebReply:
    if _wants_patch(context):
        return _patch(context, commit.delta)
    log = context.reader.log()
    position = log.position(commit)
    older = newer = None
    if position is not None and position > 0:
        older = log[position - 1].commit
    if position is not None and position + 1 < len(log):
        newer = log[position + 1].commit

    # To look up an id is to read the commit again, so a time stands for the start wherever it can.
    start = just_before(commit.time)
    if context.reader.is_git or position is None or (older is not None and older.time == commit.time):
        start = f"{commit.id}^"
    layout = DeltaLayout(context, context.state(start), context.state(commit.id))
    is_large = len(commit.entities) > _LARGE_COMMIT
    changes = layout.by_entities(commit) if is_large else layout.whole(commit.delta)
    header = CommitHeader(
        id=commit.id,
        time=commit.time,
        headline=headline(commit.description, commit.entities, len(commit.entities), Names(context.prefixes)),
        body=Message.of(commit.description).body,
        people=People(context, commit.agents)(commit.agents),
        tags=commit.tags,
        sources=[source for source in commit.sources if not source.endswith(commit.id)],
        older=older.id if older else None,
        newer=newer.id if newer else None,
    )
    return context.render("commit.html", commit=header, changes=changes, is_on_line=True, at=commit.id)


def _unlisted_commit_page(context: Context, name: str) -> WebReply:
    """A commit of git that is not in the log: one off the line of first parents, or one that changed no data."""
    try:
        commit = context.reader.git_commit(name)
    except UsageError:
        raise RefusalError(HTTPStatus.NOT_FOUND, f"there is no commit {name!r} in this history") from None
    start = f"{commit.hash}^"
    delta = context.archive.diff(start, commit.hash)
    if _wants_patch(context):
        return _patch(context, delta)
    after = context.state(commit.hash)
    changes = DeltaLayout(context, context.state(start), after).whole(delta)
    message = Message.of(commit.message)
    header = CommitHeader(
        id=commit.hash,
        time=commit.time,
        headline=message.subject or "A commit",
        body=message.body,
        people=People(context, [commit.author.agent])([commit.author.agent]),
        tags=[tag.name for tag in context.reader.side_tags() if tag.commit == commit.hash],
    )
    is_on_line = after.time is not None
    return context.render(
        "commit.html", commit=header, changes=changes, is_on_line=is_on_line, at=commit.hash
    )


def diff_page(context: Context) -> WebReply:
    tags = [release.name for release in releases_of(context)]
    start = context.moment("from")
    if start is None:
        if context.request.get("to") or context.request.get("iri"):
            raise RefusalError(HTTPStatus.BAD_REQUEST, "say from which moment to compare")
        return context.render("diff.html", changes=None, examples=_examples(context, tags), tags=tags)

    end = context.moment("to") or "now"
    before, after = context.state(start), context.state(end)
    moves: list[NamespaceMove] = []
    if text := context.request.get("iri"):
        delta, moves = _entity_delta(context, text, before, after)
    else:
        delta = context.archive.diff(start, end)
    if _wants_patch(context):
        return _patch(context, delta)
    return context.render(
        "diff.html",
        changes=DeltaLayout(context, before, after).whole(delta, moves),
        start=before,
        end=after,
        tags=tags,
        patch=this_page_with(context.request, page=None, kind=None, format="patch"),
        at=context.moment("to"),
    )


def _examples(context: Context, tags: Sequence[str]) -> dict[str, str]:
    """Some comparisons to begin with, each with its URL."""
    examples = {}
    if len(tags) > 1:
        examples[f"From {tags[1]} to {tags[0]}"] = context.url("/diff", from_=tags[1], to=tags[0])
    log = context.reader.log()
    if len(log) > _RECENT_COMMITS + 1:
        start = log[len(log) - _RECENT_COMMITS - 1].commit
        examples[f"The last {_RECENT_COMMITS} commits"] = context.url("/diff", from_=start.id)
    if len(log) > 1:
        examples["All that has changed since the first commit"] = context.url("/diff", from_=log[0].commit.id)
    return examples


def _entity_delta(
    context: Context, text: str, before: ServedState, after: ServedState
) -> tuple[Delta, list[NamespaceMove]]:
    """What changed in one entity, under its old IRI and its new one if it moved between the two states."""
    entity = context.entity(text, after, before)
    if entity is None:
        raise RefusalError(
            HTTPStatus.NOT_FOUND, f"{text.strip()} is unknown: this history has no such entity"
        )
    start, end = str(before.given), str(after.given)
    delta = context.archive.diff(start, end, entity)
    for move in context.reader.moves(entity):
        if _has_moved(move.old, move.new, before, after):
            other = context.archive.diff(start, end, move.new if entity == move.old else move.old)
            name = local_name(move.new)
            moved = NamespaceMove(move.old.removesuffix(name), move.new.removesuffix(name), [name])
            return Delta(delta.added | other.added, delta.removed | other.removed), [moved]
    return delta, []


def _has_moved(old: URIRef, new: URIRef, before: ServedState, after: ServedState) -> bool:
    has_gone = (old, None, None) in before.view and (old, None, None) not in after.view
    has_come = (new, None, None) in after.view and (new, None, None) not in before.view
    return has_gone and has_come


def _wants_patch(context: Context) -> bool:
    return context.request.get("format") == "patch"


def _patch(context: Context, delta: Delta) -> WebReply:
    check_size(len(delta.added) + len(delta.removed), context.limits)
    headers = {"Content-Disposition": 'attachment; filename="changes.rdfp"'}
    return WebReply(body=delta.to_patch(), headers=headers)
