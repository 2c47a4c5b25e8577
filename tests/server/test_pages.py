"""What the pages say. How they behave in a browser is in test_browser.py."""

import csv
import html
import io
import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from rdflib import RDF, RDFS, Literal
from starlette.applications import Starlette
from starlette.routing import Mount
from support import web
from support.web import EX, link, rows_of, text_of

from rdflib_timetravel import Archive
from rdflib_timetravel._ocdm.times import to_moment
from rdflib_timetravel.server._calendar import readable_time
from rdflib_timetravel.server._pages.charts import DataPoint, activity_chart, step_chart
from rdflib_timetravel.testing import History

pytestmark = pytest.mark.xdist_group("site")

BOOKS = "SELECT (COUNT(*) AS ?books) { ?book a ex:Book }"


def subjects(page):
    return [text_of(inner) for inner in re.findall(r'<a class="subject"[^>]*>(.*?)</a>', page.text)]


@pytest.mark.parametrize(
    ("parameters", "listed"),
    [
        ({}, ["Drop the draft", web.MARKUP, "Fix a title", "Start the catalogue"]),
        ({"agent": EX.ada}, ["Drop the draft", "Start the catalogue"]),
        ({"text": "A TITLE"}, ["Fix a title"]),
        ({"from": "2022-03-01", "before": "2023"}, [web.MARKUP]),
        ({"from": "2024"}, []),
    ],
)
def test_the_log(site, parameters, listed):
    assert subjects(site.get("/", params=parameters)) == listed


def test_a_commit_shows_its_changes_and_its_neighbours(site):
    page = site.get(link(site.get("/"), "Fix a title"))
    assert rows_of(page, "removed") == ["ex:state first in the default graph", "rdfs:label Dnue in ex:books"]
    assert rows_of(page, "added") == ["ex:state second in the default graph", "rdfs:label Dune in ex:books"]
    assert "Start the catalogue" in site.get(link(page, "Older")).text
    assert f'D <{EX.dune}> <{RDFS.label}> "Dnue" <{EX.books}> .' in site.get(link(page, "Download")).text
    assert text_of(site.get("/commit?at=2022").text) == text_of(page.text)


def test_two_moments_compared(site):
    page = site.get("/diff", params={"from": "2020", "to": "2023", "iri": site.local})
    assert (rows_of(page, "removed"), rows_of(page, "added")) == (["ex:state first"], ["ex:state third"])
    assert "Nothing changed" in site.get("/diff?from=2023").text


def test_an_entitys_links_stay_at_its_moment(site):
    page = site.get("/entity", params={"iri": EX.dune, "at": "2021"})
    assert "<h1><bdi>Dnue</bdi></h1>" in page.text
    assert link(page, "ex:herbert") == f"/entity?iri={EX.herbert}&at=2021"
    assert "ex:dune" in site.get(link(site.get(link(page, "ex:herbert")), "What refers")).text


def test_blame_leads_to_the_commit(site):
    page = site.get("/entity", params={"iri": EX.dune})
    assert "rdfs:label Dune 2021-06-01 example.org/grace" in text_of(page.text)
    assert "<h1><bdi>Fix a title</bdi>" in site.get(link(page, "2021-06-01")).text


@pytest.mark.parametrize(
    ("entity", "at", "status", "says"),
    [
        (EX.draft, "2019", 200, "did not exist yet"),
        (EX.draft, "2024", 200, "had been deleted"),
        (EX.unknown, "", 404, "says nothing about it"),
        ("dune", "", 400, "absolute IRI"),
        (EX.dune, "03/04/2021", 400, "ambiguous"),
    ],
)
def test_an_entity_that_is_not_there(site, entity, at, status, says):
    reply = site.get("/entity", params={"iri": entity, "at": at})
    assert (reply.status_code, says in reply.text) == (status, True)


def test_finding_an_entity(site):
    assert subjects(site.get("/search?text=HERB")) == ["Frank Herbert"]
    assert subjects(site.get("/search?text=dnue&at=2019")) == []
    assert "Dnue a former label" in text_of(site.get("/search?text=dnue").text)
    assert subjects(site.get("/search?text=dnue&at=2021")) == ["Dnue"]
    assert subjects(site.get("/search?text=draft&at=2021")) == ["draft"]
    assert site.get("/search?text=ex:draft&at=2021").url.endswith(f"/entity?iri={EX.draft}&at=2021")


def test_a_query_across_time_can_be_downloaded(site):
    page = site.get("/query", params={"query": BOOKS})
    assert "<figcaption>?books</figcaption>" in page.text
    assert list(csv.reader(io.StringIO(site.get(link(page, "CSV")).text))) == [
        ["start", "end", "books"],
        ["", "2020-01-01T00:00:00Z", "0"],
        ["2020-01-01T00:00:00Z", "2022-03-01T00:00:00Z", "2"],
        ["2022-03-01T00:00:00Z", "2023-01-01T00:00:00Z", "3"],
        ["2023-01-01T00:00:00Z", "", "2"],
    ]


def test_a_download_keeps_repeated_rows_and_a_variable_named_start(site):
    query = "SELECT ?start { ?book a ?start }"
    reply = site.get("/query", params={"query": query, "from": "2021", "to": "2022-06", "format": "csv"})
    assert reply.text.splitlines() == [
        "_start,end,start",
        f"2021-01-01T00:00:00Z,2022-06-01T00:00:00Z,{EX.Book}",
        f"2021-01-01T00:00:00Z,2022-06-01T00:00:00Z,{EX.Book}",
        f"2022-03-01T00:00:00Z,2022-06-01T00:00:00Z,{EX.Book}",
    ]


def test_a_refused_query_is_not_lost(site):
    page = site.get("/query", params={"query": "SELEC </textarea>"}, headers={"Accept": "text/html"})
    assert page.status_code == 400
    assert "SELEC &lt;/textarea&gt;</textarea>" in page.text


@pytest.mark.parametrize(("page", "status"), [("1", 200), ("2", 404), ("0", 404), ("-1", 400), ("²", 400)])
def test_a_pages_number(site, page, status):
    assert site.get("/", params={"page": page}).status_code == status


def test_long_lists_are_paged_with_nothing_lost_or_repeated_under_any_root():
    history = History()
    history.commit("2020", add=[(EX[f"e{number}"], RDF.type, EX.Thing) for number in range(300)])
    for number in range(50):
        when = datetime(2021, 1, 1) + timedelta(days=number)
        history.commit(when, add=[(EX.e0, EX.n, Literal(number))], description=f"Step {number}")
    inner = web.create_app(history.archive(), workers=2)
    with web.running(
        Starlette(routes=[Mount("/past", inner)], lifespan=inner.router.lifespan_context)
    ) as client:

        def gathered(path, pattern):
            found, pages = [], 0
            while path:
                page = client.get(path)
                found += re.findall(pattern, page.text)
                following = re.search(r'rel="next" href="([^"]*)"', page.text)
                path, pages = following and html.unescape(following[1]), pages + 1
            assert pages > 1
            return sorted(map(int, found))

        entities = r'href="/past/entity\?iri=https://example.org/e(\d+)'
        assert gathered("/past/", r"Step (\d+)") == list(range(50))
        assert gathered(f"/past/entity?iri={EX.e0}", r"<bdi>Step (\d+)") == list(range(50))
        assert gathered("/past/commit?at=2020", r"<h3>\s*<span[^>]*><a " + entities) == list(range(300))
        assert gathered("/past/search?text=e", entities) == list(range(300))
        assert gathered("/past/query?query=SELECT * { ?s a [] }", entities) == list(range(300))
        assert client.get("/past/static/style.css").ok
        assert (
            client.get(f"/past/timegate/{EX.e1}").url
            == f"{client.origin}/past/memento/2020-01-01T00:00:00Z/{EX.e1}"
        )


times = st.lists(st.datetimes(timezones=st.just(UTC)), min_size=1).map(sorted)
close_times = st.lists(st.integers(0, 10**7), min_size=1).map(
    lambda seconds: [datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=each) for each in sorted(seconds)]
)


zones = st.sampled_from(["UTC", "Europe/Rome", "Pacific/Apia", "America/St_Johns"]).map(ZoneInfo)


@given(times | close_times, zones)
def test_the_bars_count_every_commit_once(commits, zone):
    def count_between(boundaries):
        return [sum(start <= time < end for time in commits) for start, end in pairwise(boundaries)]

    chart = activity_chart(commits[0], commits[-1], count_between, zone, 80)
    assert sum(bar.commits for bar in chart.bars) == len(commits)
    for bar in chart.bars:
        assert bar.commits == sum(bar.start <= time < bar.end for time in commits)
        assert 0 <= bar.x < bar.x + bar.width <= 100.001
        assert 0 <= bar.y < 100


@given(st.datetimes(timezones=st.just(UTC)), zones)
@example(datetime(2021, 10, 31, 1, 30, tzinfo=UTC), ZoneInfo("Europe/Rome"))
@example(datetime.min.replace(tzinfo=UTC), ZoneInfo("America/St_Johns"))
def test_a_time_as_it_is_shown_reads_back_as_the_same_time(time, zone):
    assert to_moment(readable_time(time, zone), zone) == to_moment(time, UTC)


def test_a_line_steps_at_each_change_and_breaks_where_there_is_no_value():
    days = [datetime(2020, 1, day, tzinfo=UTC) for day in range(1, 6)]
    points = [DataPoint(day, value) for day, value in zip(days, [0, 4, None, 1], strict=False)]
    chart = step_chart("n", {"n": points}, days[-1], UTC)
    assert chart.lines[0].path == "M0.0,100.0H25.0V0.0H50.0M75.0,75.0H100.0"
    assert [tick.label for tick in chart.value_ticks] == ["0", "1", "2", "3", "4"]


def test_a_very_large_commit_is_read_a_page_of_entities_at_a_time(tmp_path):
    size = 10_001
    history = History().commit("2020", add=[(EX.w00000, EX.rank, Literal("none"))])
    history.commit("2021", add=[(EX[f"w{number:05}"], EX.rank, Literal(number)) for number in range(size)])
    history.write(tmp_path / "large.nq")
    with web.serving(Archive(tmp_path / "large.nq")) as client:
        first, last = (client.get("/commit", params={"at": "2021", "page": page}) for page in (1, 401))
    assert "10,001 entities" in text_of(first.text)
    assert [row.split()[-1] for row in rows_of(first, "added")] == [str(number) for number in range(25)]
    assert [row.split()[-1] for row in rows_of(last, "added")] == ["10000"]
