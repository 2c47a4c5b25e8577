"""Memento (RFC 7089)."""

from datetime import datetime
from urllib.parse import quote

import pytest
import rdflib
from requests.utils import parse_header_links
from support.web import EX, ODD_IRI, SCRIPT_IRI, serving

from rdflib_timetravel.testing import History

pytestmark = pytest.mark.xdist_group("site")

FIRST = "Wed, 01 Jan 2020 00:00:00 GMT"
SECOND = "Tue, 01 Jun 2021 12:00:00 GMT"
THIRD = "Sun, 01 Jan 2023 00:00:00 GMT"


def links(text):
    return {link["rel"]: link for link in parse_header_links(text.replace(",\n", ", ").strip())}


def triples(reply):
    return set(rdflib.Graph().parse(data=reply.text, format=reply.headers["Content-Type"].partition(";")[0]))


@pytest.mark.parametrize(
    ("wanted", "found", "state"),
    [
        ("Mon, 01 Jan 1990 00:00:00 GMT", FIRST, "first"),
        ("Tue, 01 Jun 2021 11:59:59 GMT", FIRST, "first"),
        (SECOND, SECOND, "second"),
        ("Sat, 31 Dec 2022 23:59:59 GMT", SECOND, "second"),
        (None, THIRD, "third"),
    ],
)
def test_the_timegate_leads_to_the_version_in_force(site, wanted, found, state):
    reply = site.get(f"/timegate/{site.local}", headers={"Accept-Datetime": wanted})
    assert reply.headers["Memento-Datetime"] == found
    assert triples(reply) == {(site.local, EX.state, rdflib.Literal(state))}
    (gate,) = reply.history
    assert (gate.status_code, gate.headers["Vary"]) == (302, "accept-datetime")
    assert "Memento-Datetime" not in gate.headers
    assert links(gate.headers["Link"])["original"]["url"] == str(site.local)


def test_a_memento_links_to_its_neighbours(site):
    reply = site.head(f"/timegate/{site.local}", headers={"Accept-Datetime": SECOND}, allow_redirects=True)
    found = links(reply.headers["Link"])
    dates = {relation: link.get("datetime") for relation, link in found.items()}
    assert dates == {
        "original": None,
        "timegate": None,
        "timemap": None,
        "first prev memento": FIRST,
        "memento": SECOND,
        "last next memento": THIRD,
    }
    assert found["memento"]["url"] == reply.url
    assert "accept-datetime" not in reply.headers["Vary"]
    assert site.get(found["timegate"]["url"]).url == found["last next memento"]["url"]


def test_the_timemap_lists_each_memento(site):
    reply = site.get(f"/timemap/{site.local}")
    assert reply.headers["Content-Type"] == "application/link-format"
    found = links(reply.text)
    assert (found["self"]["from"], found["self"]["until"]) == (FIRST, THIRD)
    for relation, date in [("first memento", FIRST), ("memento", SECOND), ("last memento", THIRD)]:
        memento = site.get(found[relation]["url"], allow_redirects=False)
        assert memento.headers["Memento-Datetime"] == found[relation]["datetime"] == date


@pytest.mark.parametrize("entity", [ODD_IRI, SCRIPT_IRI])
def test_any_iri_has_mementos(site, entity):
    reply = site.get(f"/timegate/{quote(entity, safe='')}", headers={"Accept": "application/n-triples"})
    assert triples(reply) == set(site.history.expected("2030").triples((entity, None, None)))
    assert reply.headers["Link"].isascii()


def test_iris_that_differ_only_in_their_escapes_keep_their_own_mementos():
    names = ["a/b", "a%2Fb", "a%252Fb", "a%2Fb#c", "a/b#c", "é", "%C3%A9"]
    history = History().commit("2020", add=[(EX[name], EX.name, rdflib.Literal(name)) for name in names])
    with serving(history.archive()) as client:
        for name in names:
            # A client sends é as %C3%A9, so it can reach that entity only by the server's own links.
            paths = [f"/timegate/{quote(EX[name], safe='')}"]
            if name.isascii():
                paths.append(f"/timegate/{EX[name].replace('#', '%23')}")
            for path in paths:
                assert triples(client.get(path)) == {(EX[name], EX.name, rdflib.Literal(name))}, path


def test_a_memento_is_a_page_for_a_browser(site):
    reply = site.get(f"/memento/2020-05/{EX.dune}", headers={"Accept": "text/html,*/*;q=0.8"})
    assert reply.url == f"{site.origin}/memento/2020-01-01T00:00:00Z/{EX.dune}"
    assert "<h1><bdi>Dnue</bdi></h1>" in reply.text
    assert reply.headers["Memento-Datetime"] == FIRST


def test_a_deletion_is_a_memento_that_is_gone(site):
    reply = site.get(f"/timegate/{EX.draft}")
    assert (reply.status_code, reply.headers["Memento-Datetime"]) == (410, THIRD)


@pytest.mark.parametrize(
    "path",
    [
        f"/timegate/{EX.unknown}",
        f"/timemap/{EX.unknown}",
        f"/memento/2019/{EX.dune}",
        "/timegate/",
        "/timegate/no-scheme",
        "/timegate/urn:x%0D%0ASet-Cookie:a=b",
    ],
)
def test_what_has_no_memento(site, path):
    reply = site.get(path)
    assert reply.status_code == 404
    assert not {"Memento-Datetime", "Set-Cookie"} & set(reply.headers)


def test_the_published_client_follows_a_timegate(site):
    memento_client = pytest.importorskip("memento_client")
    # Left to itself, this client asks a public TimeGate. The session can reach only our own server.
    client = memento_client.MementoClient(
        f"{site.origin}/timegate/", check_native_timegate=False, session=site
    )
    entity = str(site.local)
    info = client.get_memento_info(entity, datetime(2022, 1, 1))
    assert info["original_uri"] == entity
    assert {name: memento["datetime"] for name, memento in info["mementos"].items()} == {
        "closest": datetime(2021, 6, 1, 12),
        "first": datetime(2020, 1, 1),
        "prev": datetime(2020, 1, 1),
        "next": datetime(2023, 1, 1),
        "last": datetime(2023, 1, 1),
    }
    assert "second" in site.get(info["mementos"]["closest"]["uri"][0]).text
