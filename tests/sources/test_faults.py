"""Endpoints that fail, cap, redirect or ask for credentials. Only the faults are mocked."""

import base64
import contextlib
import logging
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from rdflib import Literal
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from support.oracle import EX, assert_same, bag, retitled, titles
from support.proxy import Reply, capped, forget_servers, rewritten
from support.servers import free_port

from rdflib_timetravel import Archive, Endpoint, SourceError, TimeTravelError
from rdflib_timetravel._sources.sparql import connection
from rdflib_timetravel.testing import History

THEN = ["gone", "v1"]


def halved(reply, **headers):
    return Reply(body=reply.body[: len(reply.body) // 2], headers=headers)


def first_row(reply, **headers):
    return rewritten(reply, lambda rows: rows[:1], **headers)


PASSING = {
    "reset": lambda forward: Reply(body=forward().body, reset_after=5),
    "429": lambda forward: Reply(429),
    "500": lambda forward: Reply(500, b"out of memory"),
    "503": lambda forward: Reply(503, b"<html>busy</html>"),
}
LASTING = {
    "401 Unauthorized": lambda forward: Reply(401),
    "403 Forbidden": lambda forward: Reply(403),
    "404 Not Found": lambda forward: Reply(404),
    "an HTML page": lambda forward: Reply(
        body=b"<!DOCTYPE html><p>Log in", headers={"Content-Type": "text/html"}
    ),
    "was cut off": lambda forward: halved(reply := forward(), **{"Content-Length": len(reply.body)}),
    "is cut off": lambda forward: halved(forward()),
    "ends .*timed out": lambda forward: Reply(body=forward().body + b"\nquery timed out"),
    "not SPARQL JSON": lambda forward: Reply(body=b""),
    "some other query": lambda forward: Reply(body=b'{"head": {"vars": ["z"]}, "results": {"bindings": []}}'),
    "partial result": lambda forward: first_row(forward(), X_SQL_State="S1TAT"),
    "a partial": lambda forward: Reply(206, first_row(forward()).body),
}
CAP = {"cap": lambda forward: first_row(forward(), X_SPARQL_MaxRows=1)}


@pytest.fixture
def waits(monkeypatch):
    """The back-off that was asked for, which is not sat out."""
    asked = []

    class Clock:
        monotonic, sleep = staticmethod(time.monotonic), staticmethod(asked.append)

    monkeypatch.setattr(connection, "time", Clock)
    return asked


@pytest.fixture
def proxy(proxy_to, oxigraph, waits):
    return proxy_to(oxigraph.load(retitled()))


@pytest.mark.parametrize("name", {**PASSING, **LASTING, **CAP})
@pytest.mark.parametrize("retries", [0, 1])
def test_a_fault_at_each_request_in_turn(proxy, name, retries):
    fault = {**PASSING, **LASTING, **CAP}[name]
    query = f"SELECT ?t ?n {{ ?s <{EX.cites}> ?c . ?c <{EX.title}> ?t {{ SELECT (COUNT(*) AS ?n) {{ ?a ?b ?d }} }} }}"
    truth = bag(retitled().expected("2020").query(query))
    assert bag(Archive(proxy.url).at("2020").query(query)) == truth != {}
    for number in range(len(proxy.requests)):
        forget_servers()
        proxy.requests.clear()
        proxy.fault = lambda request, forward, n=number: fault(forward) if request.number == n else forward()
        past = Archive(Endpoint(proxy.url, retries=retries)).at("2020")
        if name in LASTING or (name in PASSING and not retries):
            with pytest.raises(TimeTravelError, match=f"{proxy.url}.*{name if name in LASTING else ''}"):
                past.query(query)
        elif name in CAP:
            with contextlib.suppress(TimeTravelError):
                assert bag(past.query(query)) == truth
        assert bag(past.query(query)) == truth  # nothing spoilt was cached


@pytest.mark.parametrize("name", [*PASSING, *LASTING, *CAP, "a silent cap", "no closing brace"])
def test_a_fault_in_a_result_too_large_to_hold(proxy, oxigraph, name):
    """The subjects are untracked, so that the provenance cannot make up for any that are lost."""
    oxigraph.load("".join(f"<{EX}s{n}> <{EX.p}> <{EX.o}> .\n" for n in range(1150)))
    fault = {
        **PASSING,
        **LASTING,
        **CAP,
        "a silent cap": lambda forward: rewritten(forward(), lambda rows: rows[:1100]),
        "no closing brace": lambda forward: Reply(body=first_row(forward()).body[:-1]),
    }[name]
    struck = []

    def strike(request, forward):
        if "SELECT DISTINCT ?name" in request.query and "LIMIT" not in request.query and not struck:
            struck.append(request)
            return fault(forward)
        return forward()

    proxy.fault = strike
    with contextlib.suppress(SourceError) if name in LASTING else contextlib.nullcontext():
        provenance = History().commit("2021", add=[(EX.s0, EX.p, EX.o)]).ocdm()[1]
        assert len(Archive(proxy.url, provenance, cache_size=4000).at("2020")) == 1149
    assert struck


def test_retries_are_bounded_and_back_off(proxy, waits):
    proxy.fault = lambda *_: Reply(502)
    with pytest.raises(SourceError, match=r"502 Bad Gateway \(tried 4 times\)"):
        Archive(proxy.url).at("2020").value(EX.a, EX.title)
    assert (len(proxy.requests), waits) == (4, [0.1, 0.2, 0.4])


def test_retry_after_is_honoured(proxy, waits):
    later = format_datetime(datetime.now(UTC) + timedelta(seconds=100))
    after = ["7", later]
    proxy.fault = lambda r, forward: (
        Reply(429, headers={"Retry-After": after[r.number]}) if r.number < 2 else forward()
    )
    assert titles(Archive(proxy.url).at("2020")) == THEN
    assert waits == [7, pytest.approx(80, abs=20)]
    proxy.fault = lambda *_: Reply(503, headers={"Retry-After": "86400"})
    with pytest.raises(SourceError, match="asks us to wait 86400 s"):
        titles(Archive(proxy.url).at("2020"))


def test_a_time_out_under_a_second(proxy):
    proxy.fault = lambda *_: time.sleep(1) or Reply()
    for source in (Endpoint(proxy.url, timeout=0.05), SPARQLStore(proxy.url, timeout=0.05)):
        with pytest.raises(SourceError, match=r"timed out \(tried 4 times\)"):
            titles(Archive(source).at("2020"))


@pytest.mark.usefixtures("waits")
def test_an_unreachable_endpoint():
    url = f"http://127.0.0.1:{free_port()}/query"
    with pytest.raises(SourceError, match=f"{url} is unreachable"):
        titles(Archive(url).at("2020"))


@pytest.mark.parametrize(("size", "announce"), [(7, True), (100, False), (128, False)])
def test_capped_results_are_paged(proxy, oxigraph, size, announce):
    old = [(EX[f"s{n % 150}"], EX.p, Literal(n), EX.g) for n in range(200)]
    history = History().commit("2020", add=old).commit("2021", remove=old[:140] if size > 7 else old[:20])
    oxigraph.load(history)
    proxy.fault = capped(size, announce)
    for pattern in [(None, EX.p, None), (None, None, None)]:
        assert_same(Archive(proxy.url).at("2020"), history.expected("2020"), pattern)


def test_blank_nodes_that_are_relabelled_in_each_reply(proxy, oxigraph):
    people = "".join(f'<{EX}w{n}> <{EX.by}> _:p{n} .\n_:p{n} <{EX.name}> "{n}" .\n' for n in range(4))
    oxigraph.load(retitled().nquads() + people)

    def relabel(rows):
        labels = {}
        for term in (term for row in rows for term in row.values() if term["type"] == "bnode"):
            term["value"] = labels.setdefault(term["value"], f"b{len(labels)}")
        return rows

    proxy.fault = lambda _, forward: rewritten(forward(), relabel)
    past = Archive(proxy.url).at("2020")
    assert [str(past.value(past.value(EX[f"w{n}"], EX.by), EX.name)) for n in range(4)] == list("0123")


def sources_with_secrets(url):
    yield Endpoint(url, auth=("ada", "s3cret"))
    yield url.replace("//", "//ada:s3cret@")
    yield SPARQLStore(url, auth=("ada", "s3cret"))
    yield Endpoint(url, headers={"X-Token": "Bearer s3cret"})
    yield url + "?key=s3cret"


def test_credentials_are_sent_and_never_shown(proxy, caplog):
    caplog.set_level(logging.DEBUG)
    token = base64.b64encode(b"ada:s3cret").decode()
    for source in sources_with_secrets(proxy.url):
        proxy.fault = lambda request, _: Reply(
            500, f"you sent {request.path} {request.headers}"[-290:].encode() + request.path.encode()
        )
        archive = Archive(source)
        with pytest.raises(SourceError) as caught:
            titles(archive.at("2020"))
        sent = f"{proxy.requests[-1].path} {proxy.requests[-1].headers}"
        assert "s3cret" in sent or token in sent
        shown = f"{caught.value!r} {caught.value.__cause__} {archive!r} {source if isinstance(source, Endpoint) else ''} {caplog.text}"
        assert "s3cret" not in shown
        assert token not in shown


def test_credentials_follow_a_redirect_only_on_the_same_host(proxy, proxy_to, oxigraph):
    elsewhere = proxy_to(oxigraph.url)
    endpoint = Endpoint(proxy.url, auth=("ada", "s3cret"), headers={"X-Token": "s3cret"})
    proxy.fault = lambda request, forward: (
        forward() if request.path == "/moved" else Reply(301, headers={"Location": "/moved"})
    )
    assert titles(Archive(endpoint).at("2020")) == THEN
    assert all({"Authorization", "X-Token"} <= set(request.headers) for request in proxy.requests)
    proxy.fault = lambda *_: Reply(307, headers={"Location": elsewhere.url})
    assert titles(Archive(endpoint).at("2020")) == THEN
    assert elsewhere.requests
    assert not any({"Authorization", "X-Token"} & set(request.headers) for request in elsewhere.requests)
    proxy.fault = lambda *_: Reply(302, headers={"Location": "/sparql"})
    with pytest.raises(SourceError, match="redirects more than"):
        titles(Archive(endpoint).at("2020"))


@pytest.mark.parametrize(
    "keywords",
    [
        {"headers": {"X": "s3cret\r\nY: z"}},
        {"auth": "s3cret"},
        {"timeout": 0},
        {"retries": -1},
        {"text_search": "graphdb:a> b"},
    ],
)
def test_bad_endpoint_arguments(keywords):
    with pytest.raises(TimeTravelError, match=next(iter(keywords))[:6]) as caught:
        Endpoint("http://127.0.0.1/", **keywords)
    assert "s3cret" not in str(caught.value)
