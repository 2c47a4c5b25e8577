"""In real Chromium, the pages say nothing false and tell what became of a thing: on files, in git, and live."""

import re
import threading
from contextlib import ExitStack, contextmanager
from functools import cache
from urllib.parse import urlencode

import pytest
from support import vocabulary, web
from support.browser import watched_page
from support.proxy import Proxy, Reply
from support.shell import ROOT
from support.vocabulary import BUSY, EX, NEW, OLD

from rdflib_timetravel import Archive, Endpoint, Git, Recorder
from rdflib_timetravel.server import Limits
from rdflib_timetravel.testing import OxigraphServer

pytestmark = pytest.mark.xdist_group("site")

BUILDINGS = f"SELECT ?building {{ ?building a <{OLD.Building}> }}"
ocdm_only = pytest.mark.parametrize("kind", ["files", "live"])
git_only = pytest.mark.parametrize("kind", ["git"])
everywhere = pytest.mark.parametrize("kind", ["files", "git", "live"])


def record_tags(recorder, archive):
    messages = {edit.message: edit.tag for edit in vocabulary.EDITS if edit.tag}
    for commit in archive.commits():
        if commit.description in messages:
            recorder.tag(messages[commit.description], commit.id)


@pytest.fixture(scope="module")
def open_site(browser, tmp_path_factory):
    """Gives a browser's page on a server of one kind of source. Its clock is Tokyo's."""
    folder = tmp_path_factory.mktemp("story")

    @cache
    def opened(kind):
        prefixes = {"ex": EX, "v": NEW}
        if kind == "git":
            source, prefixes = Git(vocabulary.as_git(folder / "repository").path), {}
        elif kind == "files":
            source = folder / "story.nq"
            vocabulary.as_ocdm().write(source)
            record_tags(Recorder(source), Archive(source))
        else:
            store = stack.enter_context(OxigraphServer())
            source = Endpoint(store.load(vocabulary.as_ocdm()), update_url=store.update_url)
            record_tags(Recorder(source), Archive(source))
        archive = Archive(source, timezone="Asia/Tokyo")
        return stack.enter_context(browsing(browser, archive, prefixes=prefixes))

    with ExitStack() as stack:
        yield opened


@contextmanager
def browsing(browser, archive, **keywords):
    with web.serving(archive, **keywords) as client, watched_page(browser, client.origin) as page:
        yield page


@pytest.fixture
def page(open_site, kind):
    return open_site(kind)


def visit(page, path, **parameters):
    """Open a page, and give its status."""
    query = urlencode({name.rstrip("_"): value for name, value in parameters.items()})
    return page.goto(f"{path}?{query}").status


def follow(page, link):
    """Click a link that is given by its text or as a locator."""
    if isinstance(link, str):
        link = page.get_by_role("link", name=link, exact=True)
    with page.expect_navigation():
        link.first.click()


def texts(page, selector):
    return [" ".join(text.split()) for text in page.locator(selector).all_inner_texts()]


def said(page):
    return texts(page, "main")[0]


# Nothing false or misleading.


@everywhere
def test_every_field_takes_what_the_pages_show(page, kind):
    visit(page, "/commit", id="v3")
    time, *_, identifier = texts(page, ".facts dd")
    assert time == "2022-01-01 09:00:00"
    short = identifier[:8] if kind == "git" else identifier
    for entity, end in [("v:Roof", "v3"), (f"{NEW.Roof} ", f" {short} "), (f"<{NEW.Roof}>", time)]:
        visit(page, "/diff", from_="v2", to=end, iri=entity)
        assert texts(page, "tr.removed, tr.added") == ["− removed rdfs:label Rof", "+ added rdfs:label Roof"]
    visit(page, "/commit", id=short)
    assert texts(page, "h1") == ["Move the namespace v3"]
    visit(page, "/entity", iri="v:Roof", at=short)
    assert texts(page, "h1") == ["Roof"]


@everywhere
def test_an_unknown_entity_is_named_as_unknown(page):
    assert visit(page, "/diff", from_="v1", iri="v:Rooof") == 404
    assert texts(page, "[role=alert]") == ["v:Rooof is unknown: this history has no such entity"]
    assert page.input_value("[name=iri]") == "v:Rooof"


@everywhere
def test_a_rows_link_opens_its_own_commit_among_those_of_one_second(page):
    for name, author in [("shed", "ada"), ("barn", "bob"), ("mill", "cy")]:
        visit(page, "/query", query=BUILDINGS)
        follow(page, page.get_by_role("row", name=f"ex:{name}").locator(".time a"))
        assert texts(page, "h1")[0].startswith(f"Add a {name}")
        assert texts(page, ".facts .agent")[0].lower().startswith(author)


@everywhere
def test_the_edges_of_a_window_are_no_changes(page):
    visit(page, "/query", query=BUILDINGS, from_="2021-06", to="2021-07")
    assert texts(page, ".answer td.time") == ["2021-06-01 or earlier", "2021-07-01 or later"] * 3
    assert page.locator(".answer .time a").count() == 0


@everywhere
def test_a_bar_opens_just_its_commits_in_a_filtered_log(page):
    # The filter begins inside the month of the first bar, after one of that month's commits.
    visit(page, "/", from_="v2", before="2023-06")
    bars = page.locator(".for-mouse a")
    assert bars.first.text_content().split()[0] == "2"
    follow(page, bars)
    assert texts(page, ".subject") == ["Add a mill", "Add a barn"]


@everywhere
def test_the_filter_and_the_dates_share_the_servers_zone(page):
    visit(page, "/", from_="2021-04-01", before="2021-04-02")
    assert texts(page, ".listing time") == ["2021-04-01 05:00:00"] * 3
    assert "Asia/Tokyo" in page.inner_text("footer")


@everywhere
def test_a_tag_as_a_bound_is_exact_to_its_commit(page):
    visit(page, "/", from_="2021-04", before="v2")
    assert texts(page, ".subject") == ["Add a shed"]


@everywhere
def test_the_count_of_classes_leaves_out_anonymous_ones_and_its_chart_goes_on_until_now(page):
    visit(page, "/query")
    follow(page, "The number of classes, over time")
    assert texts(page, ".answer .literal") == ["0", "12", "13"]
    # The last change is two years after the first, and now is over three years after that.
    (step,) = re.findall(r"H([\d.]+)V", page.get_attribute(".series", "d"))
    assert float(step) < 40


@everywhere
def test_a_new_datatype_does_not_show_as_two_equal_rows(page):
    visit(page, "/diff", from_="v1", to="2021-03-20")
    assert texts(page, ".value") == ["3 xsd:string", "3 xsd:integer"]


@ocdm_only
def test_a_move_between_graphs_does_not_either(page):
    visit(page, "/commit", at="2022-07")
    assert texts(page, ".value") == ["3 xsd:integer in the default graph", "3 xsd:integer in ex:survey"]


def test_a_repository_that_breaks_is_mended_and_is_rewritten(browser, tmp_path):
    repository = vocabulary.as_git(tmp_path / "repository")
    sound = (repository.path / "terms.ttl").read_text()
    repository.commit(2024, {"terms.ttl": "This is not Turtle."}, "Break")
    with browsing(browser, Archive(Git(repository.path))) as page:
        for _ in range(2):
            visit(page, "/diff", from_="HEAD~1")
            assert "terms.ttl" in page.inner_text(".warning")
            assert "Nothing changed" not in said(page)
        visit(page, "/commit", id="HEAD")
        assert (texts(page, "h1"), page.locator(".warning").count()) == (["Break"], 1)

        repository.commit(2025, {"terms.ttl": sound + "ex:hut a :Building ."}, "Mend")
        visit(page, "/diff", from_="HEAD~2")
        assert (texts(page, ".summary dd"), page.locator(".warning").count()) == (["ex:hut"], 0)

        for path in ("/", "/entity", "/query"):
            repository.git(
                "commit", "--amend", "--message", f"Mend {path}", GIT_COMMITTER_DATE="2025-01-01T00:00Z"
            )
            assert visit(page, path, iri="ex:hut", query="ASK { ex:hut ?p ?o }") == 200
        visit(page, "/")
        assert texts(page, ".subject")[0] == "Mend /query"

        repository.write({"terms.ttl": sound + 'ex:draft rdfs:label "Not yet" .'})
        for moment in ("WORKTREE", " STAGED"):
            assert visit(page, "/diff", from_="HEAD", to=moment) == 403
            assert visit(page, "/entity", iri="ex:draft", at=moment) == 403


def test_an_endpoint_that_gains_commits_fails_and_hangs(browser):
    released = threading.Event()

    def hang(*_):
        released.wait(60)
        return Reply(reset=True)

    with OxigraphServer() as store, ExitStack() as stack:
        proxy = Proxy(store.load(vocabulary.as_ocdm()))
        stack.callback(proxy.close)
        stack.callback(released.set)
        archive = Archive(Endpoint(proxy.url, retries=0, timeout=3))
        page = stack.enter_context(browsing(browser, archive, prefixes={"ex": EX}, limits=Limits(seconds=20)))
        visit(page, "/diff", from_="2024")
        assert "Nothing changed." in said(page)
        recorder = Recorder(Endpoint(store.url, update_url=store.update_url))
        recorder.update(f"INSERT DATA {{ <{EX.hut}> a <{NEW.Building}> }}", "Add a hut")

        for fault in (lambda *_: Reply(500, b"Down"), hang):
            proxy.fault = fault
            assert visit(page, "/diff", from_="2024") == 502
            assert "could not be read" in page.inner_text("[role=alert]")
            assert page.input_value("[name=from]") == "2024"

        proxy.fault = None
        page.reload()
        assert texts(page, ".summary > div") == ["1 added ex:hut"]
        visit(page, "/")
        assert texts(page, ".subject")[0] == "Add a hut"


# The whole story.


@ocdm_only
def test_a_merged_entity_leads_to_the_one_that_absorbed_it(page):
    visit(page, "/commit", at="2024")
    assert "ex:barn removed merged into ex:shed" in texts(page, "h3")
    visit(page, "/entity", iri="ex:barn")
    assert texts(page, ".fate") == ["It was merged into ex:shed on 2023-01-01."]
    follow(page, page.locator(".fate a"))
    assert texts(page, "h1") == ["ex:shed"]
    follow(page, "ex:barn")
    assert texts(page, ".held .value") == ["v:Building"]


@everywhere
def test_a_moved_term_links_both_ways_and_its_blame_goes_on(page):
    visit(page, "/entity", iri=OLD.Building)
    assert texts(page, ".fate") == [f"It moved to {NEW.Building} on 2022-01-01."]
    follow(page, page.locator(".fate a"))
    assert texts(page, ".fate") == [f"It moved from {OLD.Building} on 2022-01-01."]
    follow(page, page.get_by_role("row", name="rdfs:label").locator(".since a"))
    assert texts(page, "h1") == ["Begin v1"]
    page.go_back()
    follow(page, page.locator(".fate a"))
    assert "Building" in texts(page, ".held .value")


@git_only
def test_blame_looks_inside_a_merge(page):
    visit(page, "/entity", iri="v:Building")
    comment = page.get_by_role("row", name="rdfs:comment").locator(".since")
    assert comment.inner_text().split() == ["2022-06-01", "Cy"]
    follow(page, comment.locator("a"))
    assert texts(page, "h1") == ["Explain buildings v4-rc"]
    assert texts(page, "tr.added .value") == ["It has a roof"]


@everywhere
def test_a_deleted_term_is_found_by_its_label_and_opens_as_it_last_was(page):
    visit(page, "/search", text="CREME bru\N{COMBINING CIRCUMFLEX ACCENT}l")
    assert texts(page, ".listing li") == ["Crème brûlée gone since 2022-01-01 ex:cream"]
    follow(page, "Crème brûlée")
    assert texts(page, ".held .value") == ["Dessert", "Crème brûlée"]


@everywhere
def test_links_from_a_deletion_go_to_the_moment_before_it(page):
    visit(page, "/commit", id="v3")
    follow(page, page.locator("h3").get_by_role("link", name="ex:cream"))
    assert texts(page, ".held .value") == ["Dessert", "Crème brûlée"]
    follow(page, "Show it now")
    assert (texts(page, "h1"), texts(page, ".held")) == (["Crème brûlée"], [])
    follow(page, page.locator(".version h3 a"))
    assert texts(page, ".held .value") == ["Dessert", "Crème brûlée"]


@everywhere
def test_what_refers_to_a_term_names_the_owner_of_a_restriction(page):
    visit(page, "/entity", iri="v:Roof")
    follow(page, "What refers to it")
    assert texts(page, "tbody tr") == ["v:Building rdfs:subClassOf [ … owl:someValuesFrom ]"]


@everywhere
@pytest.mark.parametrize(
    ("path", "parameters"), [("/commit", {"id": "v3"}), ("/diff", {"from_": BUSY, "to": "v3"})]
)
def test_a_delta_opens_with_a_summary(page, path, parameters):
    visit(page, path, **parameters)
    assert texts(page, ".summary > div")[:5] == [
        f"12 moved from {OLD} to {NEW}",
        "1 added v:Door",
        "1 removed ex:cream",
        "1 deprecated v:TermA",
        "1 relabelled v:Roof",
    ]
    follow(page, "1 relabelled")
    assert texts(page, ".value") == ["Rof", "Roof"]


@everywhere
def test_the_log_is_filtered_by_an_agent_from_a_list(page, kind):
    visit(page, "/")
    page.get_by_role("combobox", name="By").select_option(label="Bob" if kind == "git" else "bob@example.org")
    follow(page, page.get_by_role("button", name="Filter"))
    assert texts(page, ".subject") == ["Move the namespace", "Add a barn"]


@git_only
def test_a_release_off_the_line_is_in_the_log_and_in_the_suggestions(page):
    visit(page, "/")
    assert texts(page, ".listing li")[0].startswith("Merge topic v4-rc")
    follow(page, "Compare")
    assert page.locator("#tags option").evaluate_all("all => all.map(one => one.value)") == [
        "v4-rc",
        "v3",
        "v2",
        "v1",
    ]
    follow(page, "From v3 to v4-rc")
    assert texts(page, "tr.added .value") == ["It has a roof"]


@pytest.mark.parametrize("is_live", [False, True], ids=["files", "live"])
def test_damage_is_one_plain_sentence_with_its_details_folded(browser, oxigraph, is_live):
    path = ROOT / "tests" / "cases" / "broken-update.nq"
    (fault,) = Archive(path).check()
    with browsing(browser, Archive(oxigraph.load(path.read_text()) if is_live else path)) as page:
        visit(page, "/entity", iri=fault.entity)
        sentence = f"The record of {fault.entity} is damaged, so its past may be wrong."
        assert texts(page, ".warning") == [f"This page may be wrong. {sentence}"]
        page.get_by_text("The record of").click()
        assert fault.cause in page.inner_text(".warning")


# Easy to use.


@git_only
@pytest.mark.parametrize(
    ("path", "field"),
    [
        ("/", "from"),
        ("/diff", "from"),
        ("/entity", "at"),
        ("/search", "at"),
        ("/references", "at"),
        ("/commit", "id"),
    ],
)
def test_a_mistyped_moment_keeps_the_form_and_hides_the_folder(page, tmp_path_factory, path, field):
    assert visit(page, path, iri="v:Roof", text="roof", **{field: "v11"}) in {400, 404}
    assert page.input_value(f"main [name={field}]") == "v11"
    assert "'v11'" in page.inner_text("[role=alert]")
    assert str(tmp_path_factory.getbasetemp()) not in page.content()


@git_only
def test_the_query_page_explains_errors_and_prefixes(page):
    visit(page, "/query", query="SELECT * {\n  ?s ?p ?o\n  FILTER(?o >)\n}")
    assert "line 3" in page.inner_text("[role=alert] p")
    assert "FILTER(?o >)" in page.inner_text("[role=alert] pre")

    visit(page, "/query", query="SELECT ?name { ?s schema:name ?name } # owl:Thing", mode="at", at="v1")
    assert texts(page, ".prefixes summary")[0].startswith("schema: is https://schema.org/. All")
    follow(page, "Ask with that namespace")
    assert (texts(page, ".answer .literal"), texts(page, ".hint")) == (["Dessert"], [])

    visit(page, "/query", query="SELECT ?s { ?s a v:Building }")
    assert f"also has such terms in {OLD}" in page.inner_text(".hint")
