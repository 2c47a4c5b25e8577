"""The query page: a query across time or at one moment, with a chart and downloads."""

import hashlib
from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, datetime
from http import HTTPStatus
from typing import NamedTuple

from rdflib import Literal

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.formats import columns_before, to_cell
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.times import Moment, to_text
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel.server._calendar import MICROSECOND, just_before, readable_time
from rdflib_timetravel.server._context import Context, ServedState
from rdflib_timetravel.server._exchanges import RefusalError, WebReply
from rdflib_timetravel.server._negotiation import rows_reply
from rdflib_timetravel.server._pages.answer_chart import plot
from rdflib_timetravel.server._pages.paging import paginate, this_page_with
from rdflib_timetravel.server._pages.query_prefixes import Assumed, assumed_prefixes
from rdflib_timetravel.server._pages.shown_terms import Display, Shown
from rdflib_timetravel.server._queries import CheckedQuery, HeldRow, Row, check_query

_PAGE_SIZE = 100
#: A longer query would make a page of links that each hold it too large.
_LONGEST_IN_LINKS = 2000
_DOWNLOADS = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "json": "application/sparql-results+json",
}
_COUNT_OF_CLASSES = f"""SELECT (COUNT(DISTINCT ?class) AS ?classes) WHERE {{
  {{ ?class a owl:Class }} UNION {{ ?class a rdfs:Class }}
  # An anonymous class is a blank node, or the IRI that stands for one.
  FILTER(isIRI(?class) && !STRSTARTS(STR(?class), "{SKOLEM_BASE}"))
}}"""


class Turn(NamedTuple):
    """When a row came or went. The edge of the window that was asked for is no change, and has no URL."""

    time: datetime
    url: str | None


class ShownRow(NamedTuple):
    cells: list[Shown | None]
    #: None for an end that is open, and in an answer at one moment.
    since: Turn | None = None
    until: Turn | None = None


def page(context: Context) -> WebReply:
    request = context.request
    text = request.get("query")
    if text is None:
        at = context.moment("at")
        prefixes = context.state(at).prefixes if at else context.prefixes
        return context.render(
            "query.html", pager=None, assumed=[], prefixes=prefixes, count_of_classes=_COUNT_OF_CLASSES, at=at
        )

    across_time = request.get("mode") != "at"
    at = None if across_time else context.moment("at")
    state = context.state(context.moment("to") if across_time else at)
    query = check_query(text, state.prefixes, context.limits)
    if request.get("row"):
        return WebReply(status=HTTPStatus.FOUND, headers={"Location": _cause_of_turn(context, query)})
    if across_time:
        table = _in_order(query, query.across(context.archive, context.moment("from"), context.moment("to")))
    else:
        table = _in_order(query, [HeldRow(row) for row in query.rows_at(state.view)])
    if form := request.get("format"):
        return _download(query, table, form, across_time=across_time)

    display = Display(context, [state.view], at, state.prefixes)
    shown = paginate(request, table, _PAGE_SIZE)
    display.names.expect(cell for held in shown.items for cell in held.row)
    chart = first = None
    if across_time:
        chart = plot(table, query.columns, display.names, state.time or datetime.now(UTC), context.zone)
        first = _first_state(context)

    def redeclared(assumed: Assumed) -> str:
        return this_page_with(request, page=None, query=f"PREFIX {assumed.prefix}: <{assumed.rival}>\n{text}")

    links = _TurnLinks(context)
    return context.render(
        "query.html",
        pager=shown.pager,
        rows=[links.shown(display, held) for held in shown.items],
        columns=query.columns,
        across_time=across_time,
        chart=chart,
        state=state,
        assumed=assumed_prefixes(context, text, state, first),
        prefixes=state.prefixes,
        redeclared=redeclared,
        downloads={form: this_page_with(request, page=None, format=form) for form in _DOWNLOADS},
        at=at,
    )


def _first_state(context: Context) -> ServedState:
    """Where a query across time begins. A repository has no prefixes before its first commit."""
    start = context.moment("from")
    if start is None and context.reader.is_git:
        start = next(context.reader.commits()).id
    return context.state(start or "0001")


def _in_order(query: CheckedQuery, table: list[HeldRow]) -> list[HeldRow]:
    """Rows in an order that is the same for each page, whichever worker makes it."""
    if query.ordered and query.is_select:
        return table

    def key(held: HeldRow) -> tuple[bool, Moment, list[str]]:
        return held.came is not None, held.came or 0, [repr(cell) for cell in held.row]

    return sorted(table, key=key)


class _TurnLinks:
    """Links a row to the commits that brought it and took it away."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._git_commits = context.reader.log().commits if context.reader.is_git else None

    def shown(self, display: Display, held: HeldRow) -> ShownRow:
        """Across time, each IRI links to the moment at which its row appeared."""
        if held.came is not None and held.start is not None:
            display = display.linking_at(self._git_hash(held.came) or to_text(held.start))
        elif held.start is not None:
            display = display.linking_at(self._context.moment("from"))
        elif held.end is not None:
            display = display.linking_at(just_before(held.end))
        cells: list[Shown | None] = []
        for cell in held.row:
            if cell is None:
                cells.append(None)
            elif isinstance(cell, Literal):
                cells.append(display.value(cell))
            else:
                cells.append(display.name(cell))
        since = self._turn(held.row, held.start, held.came, "came")
        return ShownRow(cells, since, self._turn(held.row, held.end, held.went, "went"))

    def _turn(self, row: Row, time: datetime | None, moment: Moment | None, parameter: str) -> Turn | None:
        if time is None:
            return None
        if moment is None:
            return Turn(time, None)
        context = self._context
        if identifier := self._git_hash(moment):
            return Turn(time, context.url("/commit", id=identifier))
        if len(context.request.require("query")) > _LONGEST_IN_LINKS:
            return Turn(time, _log_of_instant(context, time))
        # Finding the commit among those that share its time is left until someone follows the link.
        return Turn(
            time, this_page_with(context.request, page=None, row=_digest(row), **{parameter: to_text(time)})
        )

    def _git_hash(self, moment: Moment) -> str | None:
        """In git each commit has a moment of its own, even where several share a second."""
        if self._git_commits is None:
            return None
        count = self._git_commits.count(Point(moment), None)
        (commit,) = self._git_commits.commits(range(count - 1, count), None)
        return commit.id


def _cause_of_turn(context: Context, query: CheckedQuery) -> str:
    """The URL of the commit, among those at one time, with which a row came or went."""
    came = context.moment("came")
    time = context.time_of(came or context.request.require("went"))
    commits = list(context.reader.commits(just_before(time), time))
    if len(commits) == 1:
        return context.url("/commit", id=commits[0].id)
    digest = context.request.require("row")

    def copies_at(moment: Commit | str) -> int:
        return sum(_digest(row) == digest for row in query.rows_at(context.archive.at(moment)))

    before = copies_at(just_before(time))

    def has_turned(commit: Commit) -> bool:
        copies = copies_at(commit)
        return copies > before if came else copies < before

    position = bisect_left(commits, True, key=has_turned)
    if position == len(commits):
        return _log_of_instant(context, time)
    return context.url("/commit", id=commits[position].id)


def _log_of_instant(context: Context, time: datetime) -> str:
    return context.url(
        "/", from_=readable_time(time, context.zone), before=readable_time(time + MICROSECOND, context.zone)
    )


def _digest(row: Row) -> str:
    """A short name for a row."""
    return hashlib.sha256(repr(row).encode(errors="surrogatepass")).hexdigest()[:16]


def _download(query: CheckedQuery, table: Sequence[HeldRow], form: str, *, across_time: bool) -> WebReply:
    if form not in _DOWNLOADS:
        raise RefusalError(HTTPStatus.BAD_REQUEST, f"the format must be one of {', '.join(_DOWNLOADS)}")
    if across_time:
        columns = columns_before(["start", "end"], query.columns)
        rows = [(to_cell(held.start), to_cell(held.end), *held.row) for held in table]
        reply = rows_reply(columns, rows, _DOWNLOADS[form])
    else:
        reply = rows_reply(query.columns, [held.row for held in table], _DOWNLOADS[form])
    reply.headers["Content-Disposition"] = f'attachment; filename="answer.{form}"'
    return reply
