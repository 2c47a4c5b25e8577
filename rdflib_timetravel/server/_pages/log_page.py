"""The first page: activity over time, and the commits."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus

from rdflib_timetravel._archive.commit_log import CommitLog
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel.server._calendar import readable_time
from rdflib_timetravel.server._context import Context
from rdflib_timetravel.server._exchanges import RefusalError, WebReply
from rdflib_timetravel.server._pages.authorship import People, Person, headline, person
from rdflib_timetravel.server._pages.charts import Bar, Chart, activity_chart
from rdflib_timetravel.server._pages.paging import Pager, this_page_with

_PAGE_SIZE = 40
_MOST_BARS = 80
#: On a phone, each of these few bars is wide enough for a thumb.
_MOST_BARS_BY_TOUCH = 8
#: The list of agents to choose from holds only the busiest.
_MOST_AGENTS = 500
_FILTERS = ("from", "before", "agent", "text")


@dataclass(frozen=True)
class Release:
    """A tag."""

    name: str
    time: datetime
    #: For a tag off the line of first parents, the id of the listed commit that is nearest to it.
    beside: str | None = None


@dataclass(frozen=True, kw_only=True)
class LogRow:
    id: str
    time: datetime
    headline: str
    people: list[Person]
    tags: tuple[str, ...]
    side_tags: list[str]
    #: How many entities it touched.
    size: int


def page(context: Context) -> WebReply:
    request = context.request
    agents = [person(str(agent.node), agent.name) for agent in context.reader.agents()]
    agent = _chosen_agent(request.get("agent"), agents)
    log = _filtered(context, agent)
    pager = Pager.of(request, len(log), _PAGE_SIZE)
    releases = releases_of(context)
    text = (request.get("text") or "").strip().casefold()

    charts = []
    span = None
    if pager.total:
        span = log[0].commit.time, log[pager.total - 1].commit.time
        for most_bars in (_MOST_BARS, _MOST_BARS_BY_TOUCH):
            charts.append(activity_chart(*span, log.counts, context.zone, most_bars))

    return context.render(
        "log.html",
        pager=pager,
        commits=_listed(context, log, pager, releases),
        span=span,
        charts=charts,
        zoom=lambda chart, bar: _zoom(context, chart, bar),
        agent=agent,
        agents=sorted({*agents[:_MOST_AGENTS], *filter(None, [agent])}, key=_by_name),
        releases=[release for release in releases if text in release.name.casefold()],
        filtered=any(map(request.get, _FILTERS)),
    )


def releases_of(context: Context) -> list[Release]:
    """Every tag, the newest first."""
    releases = [Release(tag.name, tag.time) for tag in context.reader.tags()]
    releases += [Release(tag.name, tag.time, tag.beside) for tag in context.reader.side_tags()]
    return sorted(releases, key=lambda release: release.time, reverse=True)


def _chosen_agent(text: str | None, agents: list[Person]) -> Person | None:
    """The agent with this IRI, or else the only one with this name."""
    if text is None:
        return None
    text = text.strip()
    found = [agent for agent in agents if agent.iri == text]
    found = found or [agent for agent in agents if agent.name.casefold() == text.casefold()]
    if len(found) > 1:
        raise RefusalError(
            HTTPStatus.BAD_REQUEST, f"several agents are named {text}; choose one from the list"
        )
    if found:
        return found[0]
    return person(text, None)


def _by_name(agent: Person) -> tuple[str, str]:
    return agent.name.casefold(), agent.iri


def _filtered(context: Context, agent: Person | None) -> CommitLog:
    log = context.reader.log(agent=agent.iri if agent else None)
    if start := context.moment("from"):
        log = log.since(start)
    if end := context.moment("before"):
        log = log.before(end)
    if text := context.request.get("text"):
        log = log.mentioning(text.strip())
    return log


def _listed(context: Context, log: CommitLog, pager: Pager, releases: list[Release]) -> list[LogRow]:
    entries = log.newest(pager.offset, _PAGE_SIZE)
    people = People(context, (agent for entry in entries for agent in entry.commit.agents))
    names = Names(context.prefixes)
    tags_beside = defaultdict(list)
    for release in releases:
        tags_beside[release.beside].append(release.name)
    commits = []
    for commit, size, first_entities in entries:
        listed = LogRow(
            id=commit.id,
            time=commit.time,
            headline=headline(commit.description, first_entities, size, names),
            people=people(commit.agents),
            tags=commit.tags,
            side_tags=tags_beside[commit.id],
            size=size,
        )
        commits.append(listed)
    return commits


def _zoom(context: Context, chart: Chart, bar: Bar) -> str:
    """The log of just one bar's commits. A bound of the filter may lie inside the first bar or the last."""
    bounds = {"from": readable_time(bar.start, context.zone), "before": readable_time(bar.end, context.zone)}
    if bar is chart.bars[0] and context.moment("from"):
        del bounds["from"]
    if bar is chart.bars[-1] and context.moment("before"):
        del bounds["before"]
    return this_page_with(context.request, page=None, **bounds)
