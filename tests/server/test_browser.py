"""The pages in real Chromium."""

from urllib.parse import urlencode

import pytest
from rdflib import Literal
from support.browser import watched_page
from support.web import EX, MARKUP, ODD_IRI, SCRIPT_IRI, serving

from rdflib_timetravel.testing import History

pytestmark = pytest.mark.xdist_group("site")

EVERY_PAGE = [
    "/",
    "/?" + urlencode({"agent": SCRIPT_IRI, "text": MARKUP}),
    "/commit?at=2022-03-01",
    "/diff?from=2019",
    "/entity?" + urlencode({"iri": SCRIPT_IRI}),
    "/search?" + urlencode({"text": "<script>"}),
    "/query?" + urlencode({"query": "SELECT ?s ?label { ?s rdfs:label ?label } # </textarea><img src=x>"}),
    "/query?" + urlencode({"query": "SELECT ?label (1 AS ?n) { ?s rdfs:label ?label }"}),
]


def test_from_the_log_to_a_commit_an_entity_and_a_query(browser, site):
    with watched_page(browser, site.origin) as page:
        page.goto("/")
        page.locator(".chart a").first.click()
        page.wait_for_url("**before=*")
        assert page.locator(".subject").all_inner_texts() == ["Start the catalogue"]

        page.get_by_role("link", name="Start the catalogue").click()
        page.get_by_role("link", name="ex:dune").first.click()
        page.wait_for_url("**/entity?iri=https://example.org/dune*")
        assert page.inner_text("h1") == "Dnue"

        page.get_by_role("link", name="Query").click()
        page.get_by_label("SPARQL query").fill("SELECT ?title { ex:dune rdfs:label ?title }")
        page.get_by_role("button", name="Run").click()
        page.wait_for_url("**query=*")
        assert page.locator(".answer .literal").all_inner_texts() == ["Dnue"]

        page.get_by_label("across time").check()
        page.get_by_role("button", name="Run").click()
        page.wait_for_url("**mode=across*")
        assert page.locator(".answer .literal").all_inner_texts() == ["Dnue", "Dune"]
        # The line is flat, and Playwright takes a thing with no height for invisible.
        assert page.locator(".chart .series").evaluate("line => line.getBoundingClientRect().width") > 500
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        assert download.value.path().read_text().endswith("2021-06-01T12:00:00.250000Z,,Dune\n")


def test_by_keyboard_alone(browser, site):
    def tab_to(text):
        for _ in range(30):
            page.keyboard.press("Tab")
            if text in page.evaluate("document.activeElement.outerHTML"):
                return
        raise AssertionError(f"the keyboard does not reach {text}")

    with watched_page(browser, site.origin) as page:
        page.goto("/")
        tab_to('type="search"')
        page.keyboard.type("dune\n")
        page.wait_for_url("**/search?*")
        tab_to('class="subject"')
        page.keyboard.press("Enter")
        page.wait_for_url("**/entity?iri=https://example.org/dune*")
        tab_to("Another moment")
        page.keyboard.type("2021\n")
        page.wait_for_url("**at=2021")
        assert page.inner_text("h1") == "Dnue"


def test_pagers_and_bars_are_a_few_keys_or_one_thumb_away(browser):
    history = History().commit("2020", add=[(EX.long, EX.n, Literal(number)) for number in range(600)])
    for month in range(1, 13):
        history.commit(
            f"2021-{month:02}", add=[(EX.short, EX.n, Literal(month))], description=f"Month {month}"
        )

    def presses_to(selector):
        for presses in range(1, 20):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return presses
        raise AssertionError(f"the keyboard does not soon reach {selector}")

    with serving(history.archive()) as client:
        with watched_page(browser, client.origin) as page:
            page.goto("/commit?at=2020")
            presses_to("[rel=next]")
            page.keyboard.press("Enter")
            page.wait_for_url("**page=2*")
            notes = page.locator(".more").all_inner_texts()
            assert notes == ["Continued from the page before.", "Its changes continue on the next page."]
            assert page.locator(".pager").count() == 2
            # The focus goes on from the heading of the changes, and not from the top.
            assert presses_to("[name=page]") == 3
            page.keyboard.type("3\n")
            page.wait_for_url("**page=3*")
            assert page.locator("[rel=last]").count() == 0
            assert page.get_attribute("[rel=first]", "href") == "/commit?at=2020&page=1#changes"

            page.goto("/")
            presses_to(".chart a:nth-of-type(2)")
            page.keyboard.press("Enter")
            page.wait_for_url("**before=*")
            assert page.locator(".subject").all_inner_texts() == ["Month 1"]

        with watched_page(browser, client.origin, width=340, has_touch=True) as page:
            page.goto("/")
            bars = page.locator(".chart a:visible")
            assert min(bar.bounding_box()["width"] for bar in bars.all()) >= 24
            bars.last.tap()
            page.wait_for_url("**before=*")
            assert page.locator(".subject").all_inner_texts() == ["Month 12", "Month 11", "Month 10"]


def test_markup_stays_text_even_without_the_security_policy(browser, site):
    with watched_page(browser, site.origin, bypass_csp=True) as page:
        for path in EVERY_PAGE:
            page.goto(path)
            assert MARKUP in page.inner_text("main"), path
            assert page.title().endswith("Library <b>")
            assert page.locator("script, b, main img").count() == 0
            addresses = page.locator("a").evaluate_all("links => links.map(a => a.getAttribute('href'))")
            assert all(address.startswith(("/", "#")) for address in addresses)


def test_awkward_iris_lead_to_their_own_pages(browser, site):
    with watched_page(browser, site.origin) as page:
        page.goto("/commit?at=2022-03-01")
        for entity in (SCRIPT_IRI, ODD_IRI):
            with page.expect_navigation():
                page.get_by_title(str(entity), exact=True).first.click()
            assert str(entity) in page.inner_text("main")
            assert page.input_value("[name=iri]") == str(entity)


def test_no_page_is_wider_than_a_phone(browser, site):
    with watched_page(browser, site.origin, width=340) as page:
        for path in [
            *EVERY_PAGE,
            "/query",
            "/diff",
            f"/references?iri={EX.herbert}",
            f"/entity?iri={EX.dune}&at=2021",
        ]:
            page.goto(path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 340, path
