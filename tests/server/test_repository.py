"""Serving a git repository, in which commits can share a second and a tag can lie off the line."""

import re

import pytest
from support import web
from support.git import Repository
from support.web import EX, link, rows_of, text_of

from rdflib_timetravel import Archive, Git

pytestmark = pytest.mark.xdist_group("git site")

NOTE = "SELECT ?note { :Cat :note ?note }"


def ontology(note, food):
    text = f'@prefix : <{EX}> . :Cat :note "{note}" ; :eats [ :kind :{food} ] .'
    return {"animals.ttl": text}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    repository = Repository(tmp_path_factory.mktemp("served") / "animals")
    repository.commit(2020, ontology("It is a small furry animal that purrs", "Mouse"), "Add Cat")
    repository.git("tag", "v1")
    repository.git("switch", "--create", "release")
    repository.commit(2021, ontology("Only in the release", "Fish"), "Release")
    repository.git("tag", "aside")
    repository.git("switch", "-")
    repository.commit(2022, ontology("It is a large wild animal that purrs", "Bird"), "First of a second")
    repository.commit(2022, ontology("The last word", "Rat"), "Last of a second")
    with web.serving(Archive(Git(repository.path))) as client:
        yield client


def test_sparql_at_a_revision(site):
    assert site.values(NOTE, at="HEAD~1") == [("It is a large wild animal that purrs",)]
    assert site.sparql(NOTE, at="v1").headers["Memento-Datetime"] == "Wed, 01 Jan 2020 00:00:00 GMT"
    assert site.values(NOTE, at="aside") == [("Only in the release",)]
    assert "Memento-Datetime" not in site.sparql(NOTE, at="aside").headers


def test_each_commit_of_one_second_has_its_own_page(site):
    page = site.get(link(site.get("/"), "First of a second"))
    assert rows_of(page, "removed")[0] == ":eats [ :kind :Mouse ]"
    assert rows_of(page, "added")[0] == ":eats [ :kind :Bird ]"
    assert re.findall("<mark>(.*?)</mark>", page.text) == ["small furry", "large wild"]


def test_each_version_of_one_second_has_its_own_diff(site):
    page = site.get("/entity", params={"iri": EX.Cat})
    foods = {
        change: re.findall(r":kind :(\w+)", " ".join(rows_of(page, change)))
        for change in ("removed", "added")
    }
    assert foods == {"removed": ["Bird", "Mouse"], "added": ["Rat", "Bird", "Mouse"]}


def test_a_tag_off_the_line_is_shown_by_name_and_its_links_work(site):
    diff = site.get("/diff?from=v1&to=aside")
    assert "The net change from 2020-01-01 to aside." in text_of(diff.text)
    entity = site.get(link(diff, ":Cat"))
    statements = text_of(entity.text)
    assert "As it was at aside." in statements
    assert ":eats [ :kind :Fish ] :note Only in the release " in statements
    assert "at aside" in text_of(site.get(link(entity, "What refers to it")).text)


@pytest.mark.parametrize("path", ["/?from=aside", "/commit?at=aside", f"/memento/aside/{EX.Cat}"])
def test_a_tag_off_the_line_does_not_pass_for_the_time_at_which_it_left(site, path):
    reply = site.get(path)
    assert reply.status_code == 400
    assert "aside is not on the line of first parents" in reply.text


def test_it_follows_the_repository_and_reads_prefixes_as_they_were(tmp_path):
    repository = Repository(tmp_path / "moving")
    for year, message in [(2020, "Begin"), (2021, "Move"), (2022, "Regret")]:
        repository.commit(year, {"terms.ttl": f"@prefix : <{EX}{year}/> . :Cat :note {year} ."}, message)
    with web.serving(Archive(Git(repository.path))) as client:
        assert client.values(NOTE, at="2020-06") == [("2020",)]
        assert "Regret" in client.get("/").text
        repository.git("reset", "--hard", "HEAD~2")
        repository.git("tag", "a-late-tag")
        log = client.get("/").text
        assert [text in log for text in ("Begin", "a-late-tag", "Move", "Regret")] == [
            True,
            True,
            False,
            False,
        ]
