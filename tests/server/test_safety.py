"""What no request may do: reach outside the history, learn a secret, or take more than its share."""

import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import pytest
import requests
from support import web
from support.command import command
from support.proxy import Reply
from support.shell import PLANETS, ROOT
from support.web import workers_of

from rdflib_timetravel import Archive, Endpoint, UsageError
from rdflib_timetravel.server import Limits, create_app

pytestmark = pytest.mark.xdist_group("site")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="this reads /proc")

# It holds Python's lock for longer than a lifetime, and never reads the store.
RUNAWAY = f'ASK {{ FILTER REGEX("{"a" * 60}!", "(a+)+$") }}'
DIGITS = "{ 0 1 2 3 4 5 6 7 8 9 }"


def product(count):
    return " ".join(f"VALUES ?v{number} {DIGITS}" for number in range(count))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { SERVICE <URL> { ?s ?p ?o } }",
        "SELECT * { service silent <URL> { ?s ?p ?o } }",
        "SELECT * { VALUES ?where { <URL> } SERVICE ?where { ?s ?p ?o } }",
        "ASK { ?s ?p ?o FILTER NOT EXISTS { { SELECT * { SERVICE <URL> { ?a ?b ?c } } } } }",
        "SELECT (EXISTS { SERVICE <URL> { ?a ?b ?c } } AS ?x) {}",
        "SELECT ?s { ?s ?p ?o } ORDER BY (EXISTS { SERVICE <URL> { ?a ?b ?c } })",
        "SELECT * { \\u0053ERVICE <URL> { ?s ?p ?o } }",
        "LOAD <URL>",
    ],
)
def test_no_query_reaches_another_server(site, outside, query):
    for path in ("/sparql", "/query"):
        assert site.get(path, params={"query": query.replace("URL", outside)}).status_code == 403


def test_from_picks_only_among_the_historys_graphs(site, outside):
    for graph in (outside, PLANETS.as_uri()):
        assert site.values(f"SELECT * FROM <{graph}> {{ ?s ?p ?o }}") == []
        assert site.values(f"SELECT * FROM NAMED <{graph}> {{ GRAPH ?g {{ ?s ?p ?o }} }}") == []
        assert site.values("SELECT * { ?s ?p ?o }", **{"default-graph-uri": graph}) == []
        assert site.sparql(f"DESCRIBE <{graph}> FROM <{graph}>").text.strip() == ""
        assert site.get("/entity", params={"iri": graph}).status_code == 404
    assert site.get("/static/%2e%2e%2f_app.py").status_code == 404


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:8000", 200),
        ("archive.test", 200),
        ("other.test", 421),
        ("localhost.other.test", 421),
        ("127.0.0.1.other.test", 421),
        ("other.test@localhost", 421),
        ("[:::]", 421),
    ],
)
def test_on_loopback_it_answers_only_to_its_own_names(site, name, status):
    for path in ("/", "/sparql?query=ASK{}", "/static/style.css"):
        reply = site.get(path, headers={"Host": name})
        assert reply.status_code == status
        assert reply.headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert reply.headers["X-Content-Type-Options"] == "nosniff"


def test_too_many_rows_are_refused_without_computing_them_all(site):
    assert len(site.values(f"SELECT * {{ {product(3)} }}")) == 1000
    endless = "{ " + " ".join(f"?s{number} ?p{number} ?o{number} ." for number in range(9)) + " }"
    too_many = [f"SELECT * {endless}", f"CONSTRUCT {{ [] ex:p 1, 2 }} {{ {product(3)} }}"]
    for query in too_many:
        for path in ("/sparql", "/query"):
            reply = site.get(path, params={"query": query})
            assert reply.status_code == 422
            assert "limit of 1,000 rows" in reply.text


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@on_linux
def test_a_runaway_query_is_killed_at_the_time_limit():
    with web.serve_command("-d", PLANETS, "--max-seconds", "1", "--workers", "2") as client:
        (first,) = workers_of(client.process)
        reply = client.sparql(RUNAWAY)
        assert (reply.status_code, reply.text) == (422, "stopped at the time limit of 1 s; ask for less\n")
        assert first not in workers_of(client.process)
        assert client.values("SELECT ?n { :pluto :moons ?n }", at="2005-02") == [("1",)]


@on_linux
def test_a_runaway_holds_up_no_other_request_and_ends_with_its_client():
    arguments = ["-d", PLANETS, "--max-seconds", "600", "--max-memory", "50", "--workers", "3"]
    with web.serve_command(*arguments) as client:
        ((first, ticks),) = workers_of(client.process).items()
        request = requests.Request("GET", f"{client.origin}/sparql", params={"query": RUNAWAY}).prepare()
        with socket.create_connection(client.address) as connection:
            connection.sendall(f"GET {request.path_url} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            wait_until(lambda: workers_of(client.process)[first] > ticks + 20)
            assert client.sparql("ASK { :pluto a :Planet }", at="2006").json()["boolean"] is True
            assert "Reclassified" in client.get("/").text
            assert first in workers_of(client.process)
        wait_until(lambda: first not in workers_of(client.process))

        doubling = " ".join(f"BIND(CONCAT(?v{number}, ?v{number}) AS ?v{number + 1})" for number in range(28))
        reply = client.sparql(f'ASK {{ BIND("x" AS ?v0) {doubling} }}')
        assert reply.text == "stopped at the memory limit of 50 MiB; ask for less\n"

        # A worker that dies between two requests is replaced.
        assert client.get("/").ok
        for worker in workers_of(client.process):
            os.kill(worker, signal.SIGKILL)
        wait_until(lambda: client.get("/").ok)

        workers = workers_of(client.process)
        client.process.send_signal(signal.SIGINT)
        assert client.process.wait() == 130
        assert not any(Path(f"/proc/{worker}").exists() for worker in workers)


@on_linux
def test_an_answer_too_quick_for_the_watch_on_memory_is_refused_too():
    with web.serve_command("-d", PLANETS, "--max-memory", "12", "--workers", "2") as client:

        def status(doublings, form):
            binds = " ".join(
                f"BIND(CONCAT(?v{number}, ?v{number}) AS ?v{number + 1})" for number in range(doublings)
            )
            return client.sparql(f'{form} {{ BIND("{"x" * 2**12}" AS ?v0) {binds} }}').status_code

        # The first query loads the engine, which is no part of what is measured here.
        wait_until(lambda: status(1, "SELECT ?v1") == 200)
        assert status(12, "SELECT ?v12") == 422
        assert status(12, "SELECT (STRLEN(?v12) AS ?length)") == 422

        # A request whose head is too long to hold is explained as well.
        assert client.get("/sparql", params={"query": "é" * 100_000}).status_code == 414
        assert client.get("/sparql", params={"query": "x" * 20_000_000}).status_code == 414
        assert client.get("/", headers={"Cookie": "x" * 2_000_000}).status_code == 431
        assert client.get("/").ok


def test_no_reply_shows_a_sources_credentials(oxigraph, proxy_to):
    proxy = proxy_to(oxigraph.load(web.library(web.EX.thing).nquads()))
    endpoint = Endpoint(proxy.url + "?key=SECRET", auth=("reader", "SECRET"), retries=0)
    paths = ["/", "/diff?from=2020", f"/entity?iri={web.EX.dune}", "/sparql?query=ASK{?s ?p ?o}"]
    with web.serving(Archive(endpoint, cache_ttl=0)) as client:
        replies = [client.get(path) for path in paths]
        assert proxy.requests[-1].headers["Authorization"]
        proxy.fault = lambda request, _: Reply(500, f"SECRET {request.path} {request.headers}".encode())
        replies += [client.get(path, headers={"Accept": "text/html,*/*"}) for path in paths]
    assert [reply.status_code for reply in replies] == [200] * 4 + [502] * 4
    assert not any("SECRET" in reply.text + str(reply.headers) for reply in replies)


def test_each_request_gets_its_own_warnings(tmp_path):
    web.library(web.EX.thing).write(tmp_path / "sound.nq")
    damaged = ROOT / "tests" / "cases" / "broken-update.nq"
    archive = Archive([damaged, tmp_path / "sound.nq"])
    (entity,) = {fault.entity for fault in archive.check()}

    with web.serving(archive, workers=3) as client, ThreadPoolExecutor(6) as threads:

        def ask(subject):
            with web.Client(client.origin) as own:
                return own.sparql(f"SELECT * {{ <{subject}> ?p ?o }}", at="1990").headers

        replies = list(threads.map(ask, [entity, web.EX.dune] * 15))
        page = client.get("/entity", params={"iri": entity})
    for headers in [*replies[::2], page.headers]:
        assert f"damaged provenance of <{entity}>" in unquote(headers["History-Warning"])
        assert headers["History-Warning-Count"] == "1"
    assert not any("History-Warning" in headers for headers in replies[1::2])
    assert "This page may be wrong" in page.text


def test_an_rdflib_dataset_is_read_in_place():
    data, provenance = web.library(web.EX.thing).ocdm()
    with web.serving(Archive(data, provenance)) as client:
        assert client.values(f"SELECT ?t {{ <{web.EX.dune}> rdfs:label ?t }}", at="2020") == [("Dnue",)]
        query = f"SELECT ?g {{ GRAPH ?g {{ <{web.EX.new}> ?p ?o }} }}"
        assert client.values(query) == []
        data.add((web.EX.new, web.EX.p, web.EX.o, web.EX.books))
        assert client.values(query) == [(str(web.EX.books),)]


@pytest.mark.parametrize("limit", [{"seconds": 0}, {"seconds": float("nan")}, {"rows": 1.5}, {"rows": "10"}])
def test_a_limit_must_be_a_positive_number(limit):
    with pytest.raises(UsageError, match=next(iter(limit))):
        Limits(**limit)


def test_create_app_checks_its_arguments():
    with pytest.raises(UsageError, match="takes an Archive"):
        create_app(PLANETS)
    with pytest.raises(UsageError, match="2 or more"):
        create_app(Archive(PLANETS), workers=1)


def test_the_command_says_how_to_install_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "rdflib_timetravel.server")
    monkeypatch.setitem(sys.modules, "jinja2", None)
    ran = command("serve", "-d", PLANETS)
    assert (ran.status, ran.err) == (
        1,
        "error: the server needs an extra: pip install 'rdflib-timetravel[serve]', or '.[serve]' in a clone\n",
    )


def test_the_command_says_that_a_port_is_taken():
    listener, _ = web.listen()
    with listener:
        ran = command("serve", "-d", PLANETS, "--port", listener.getsockname()[1])
    assert ran.status == 1
    assert "Address already in use; choose another" in ran.err
