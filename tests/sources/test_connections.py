"""The HTTP client, against real servers and against loopback servers that stand before them."""

import gc
import gzip
import hashlib
import io
import json
import logging
import multiprocessing
import os
import pickle
import ssl
import subprocess
import sys
import threading
import time
import urllib.parse
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import URIRef
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore
from support.oracle import EX, bag, plain_bag, retitled, titles
from support.proxy import Reply
from support.servers import free_port, select

from rdflib_timetravel import Archive, Endpoint, Graph, SourceError, UsageError
from rdflib_timetravel._sources.http import body
from rdflib_timetravel._sources.http.address import Address
from rdflib_timetravel._sources.sparql import connection, sharing
from rdflib_timetravel._sources.sparql.connection import UpdateRejectedError, UpdateUnknownError
from rdflib_timetravel._sources.sparql.endpoint import connection_of
from rdflib_timetravel._sources.sparql.protocol import query_request
from rdflib_timetravel.testing import History

THEN = ["gone", "v1"]
TEXT = "naïve + 100% & 😀"
INSERT = f'INSERT DATA {{ GRAPH <{EX.g}> {{ <{EX.new}> <{EX.says}> "{TEXT}" }} }}'


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The back-off that was asked for, which is not sat out."""
    asked = []
    monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=asked.append))
    return asked


@pytest.fixture
def proxy(proxy_to, oxigraph):
    return proxy_to(oxigraph.load(retitled()), oxigraph.update_url)


def past(source):
    return titles(Archive(source).at("2020"))


def echo(store, number=1):
    """What the server gives back when it is asked for a number."""
    reply = connection_of(store).ask(f"SELECT ({number} AS ?n) {{}}")
    return int(json.loads(reply.body)["results"]["bindings"][0]["n"]["value"])


def ports(proxy):
    return [request.port for request in proxy.requests]


def is_hung_up(proxy):
    """Whether every connection to it is closed. It takes a moment to notice."""
    for _ in range(1000):
        if proxy.sockets:
            time.sleep(0.01)
    return not proxy.sockets


def inserted(server):
    return [row["o"] for row in select(server.url, f"SELECT ?o {{ GRAPH ?g {{ <{EX.new}> ?p ?o }} }}")]


def test_the_http_libraries_are_imported_by_the_first_request(oxigraph):
    program = f"""
import sys, rdflib, rdflib_timetravel
graph = rdflib.Graph(rdflib_timetravel.Endpoint({oxigraph.url!r}))
assert not {{"urllib3", "SPARQLWrapper"}} & set(sys.modules)
assert graph.query("ASK {{}}").askAnswer
assert "urllib3" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


class TestKeepAlive:
    def test_one_connection_serves_until_it_is_closed(self, proxy):
        endpoint = Endpoint(proxy.url)
        assert [echo(endpoint, number) for number in range(3)] == [0, 1, 2]
        assert len(set(ports(proxy))) == len(proxy.sockets) == 1
        rdflib.Graph(endpoint).close()
        assert is_hung_up(proxy)
        assert echo(endpoint) == 1

    @pytest.mark.parametrize("index", [False, True])
    def test_an_archive_closes_its_connections_and_a_view_of_it_does_not(self, proxy, index, tmp_path):
        archive = Archive([proxy.url, rdflib.Graph()], proxy.url, index=index and tmp_path / "index.db")
        view = archive.at("2020")
        assert titles(view) == THEN
        view.close()
        assert proxy.sockets
        archive.close()
        assert is_hung_up(proxy)
        assert titles(archive.at()) == ["v2"]

    def test_a_graph_that_opened_an_endpoint_closes_its_connections(self, proxy):
        endpoint = Endpoint(proxy.url)
        graph = rdflib.Graph(store="TimeTravel")
        graph.open({"data": endpoint, "at": "2020"})
        assert titles(graph) == THEN
        graph.close()
        assert is_hung_up(proxy)

    def test_a_connection_that_was_dropped_while_idle(self, proxy):
        endpoint = Endpoint(proxy.url, retries=0)
        echo(endpoint)
        proxy.drop_connections()
        assert past(endpoint) == THEN
        assert ports(proxy)[0] not in ports(proxy)[1:]

    def test_a_connection_that_is_dropped_as_it_is_used_again_costs_no_try(self, proxy, waits):
        endpoint = Endpoint(proxy.url, retries=0)
        proxy.fault = lambda request, forward: Reply(reset=True) if request.number == 1 else forward()
        assert [echo(endpoint, 1), echo(endpoint, 2)] == [1, 2]
        assert (len(proxy.requests), waits) == (3, [])

    def test_a_new_connection_that_is_reset_costs_a_try(self, proxy, waits):
        proxy.fault = lambda *_: Reply(reset=True)
        with pytest.raises(SourceError, match=r"is unreachable.*\(tried 3 times\)"):
            echo(Endpoint(proxy.url, retries=2))
        assert (len(proxy.requests), waits) == (3, [0.1, 0.2])

    def test_failures_before_and_within_the_body_share_the_tries(self, proxy, waits):
        replies = [Reply(503), Reply(body=b"0123456789", reset_after=5), Reply(503), Reply(502)]
        proxy.fault = lambda request, _: replies[request.number]
        with pytest.raises(SourceError, match=r"502 Bad Gateway \(tried 4 times\)"):
            echo(Endpoint(proxy.url))
        assert waits == [0.1, 0.2, 0.4]

    def test_a_late_reply_is_not_taken_for_that_of_the_next_query(self, proxy):
        release = threading.Event()

        def answer_the_first_late(request, forward):
            if request.number == 0:
                release.wait(30)
            return forward()

        proxy.fault = answer_the_first_late
        endpoint = Endpoint(proxy.url, timeout=0.5, retries=0)
        with pytest.raises(SourceError, match="timed out"):
            echo(endpoint, 1)
        release.set()
        assert echo(endpoint, 2) == 2

    @pytest.mark.parametrize("status", [200, 503])
    def test_the_deadline_holds_for_a_reply_that_trickles(self, proxy, status):
        """Without a deadline each try would take an hour."""
        proxy.fault = lambda *_: Reply(status, b" " * 360_000, pause=0.01)
        with pytest.raises(SourceError, match=r"timed out \(tried 2 times\)"):
            echo(Endpoint(proxy.url, timeout=0.1, retries=1))

    def test_threads_get_their_own_answers_while_another_closes(self, oxigraph):
        endpoint = Endpoint(oxigraph.url, retries=0)

        def ask(number):
            if number % 25 == 0:
                endpoint.close()
            return echo(endpoint, number)

        with ThreadPoolExecutor(8) as threads:
            assert list(threads.map(ask, range(300))) == list(range(300))

    @pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
    @pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
    def test_a_forked_child_leaves_its_parents_connection_alone(self, proxy):
        endpoint = Endpoint(proxy.url)

        def in_the_child():
            assert echo(endpoint, 2) == 2
            endpoint.close()

        echo(endpoint)
        child = multiprocessing.get_context("fork").Process(target=in_the_child)
        child.start()
        child.join(60)
        assert (child.exitcode, echo(endpoint, 3)) == (0, 3)
        before, of_the_child, after = ports(proxy)
        assert before == after != of_the_child


def probes(proxy):
    return sum(request.recognizes_server for request in proxy.requests)


class TestSharing:
    def test_new_graphs_connect_and_recognize_the_server_once_and_share_no_data(self, proxy, oxigraph):
        def title():
            return str(Graph(store="TimeTravel", data=proxy.url, at="2020").value(EX.a, EX.title))

        assert [title(), title()] == ["v1", "v1"]
        oxigraph.load(History().commit("2020", add=[(EX.a, EX.title, rdflib.Literal("other"), EX.g)]))
        assert title() == "other"
        assert (len(proxy.requests), len(set(ports(proxy))), probes(proxy)) == (3, 1, 1)

    def test_other_credentials_share_nothing(self, proxy):
        endpoints = [
            Endpoint(proxy.url),
            Endpoint(proxy.url, auth=("ada", "one")),
            Endpoint(proxy.url, auth=("ada", "two")),
            Endpoint(proxy.url, headers={"Authorization": "Bearer one"}),
            Endpoint(proxy.url + "?key=one"),
        ]
        for endpoint in endpoints:
            assert Archive(endpoint).at("2020").value(EX.a, EX.title) == rdflib.Literal("v1")
        assert len(set(ports(proxy))) == probes(proxy) == len(endpoints)

    def test_a_server_that_was_restarted_is_recognized_again(self, proxy):
        assert past(proxy.url) == THEN
        proxy.drop_connections()
        assert is_hung_up(proxy)
        assert echo(Endpoint(proxy.url)) == 1
        assert past(proxy.url) == THEN
        assert probes(proxy) == 2

    def test_closing_one_leaves_the_others_working(self, proxy):
        first, second = Archive(proxy.url, cache_size=0), Archive(proxy.url, cache_size=0)
        assert titles(first.at("2020")) == titles(second.at("2020")) == THEN
        first.close()
        assert is_hung_up(proxy)
        assert titles(second.at("2020")) == THEN
        second.close()
        assert is_hung_up(proxy)

    def test_it_is_bounded_and_expires(self, proxy, oxigraph):
        for number in range(sharing.MOST_ENDPOINTS + 1):
            echo(Endpoint(f"{proxy.url}?n={number}"))
        echo(Endpoint(f"{proxy.url}?n=1"))
        echo(Endpoint(f"{proxy.url}?n=0"))
        assert len(set(ports(proxy))) == sharing.MOST_ENDPOINTS + 2
        sharing._registry.entries.expire(time.monotonic() + sharing.SHARED_SECONDS)
        gc.collect()
        assert is_hung_up(proxy)


def compressed(data):
    return Reply(body=data, headers={"Content-Encoding": "gzip"})


class TestGzip:
    @pytest.mark.parametrize("members", [1, 2])
    def test_a_compressed_reply(self, proxy, monkeypatch, members):
        def compress(request, forward):
            assert request.headers["Accept-Encoding"] == "gzip"
            data = forward().body
            parts = [data] if members == 1 else [data[:20], data[20:]]
            return compressed(b"".join(map(gzip.compress, parts)))

        monkeypatch.setattr(body, "CHUNK_SIZE", 7)
        proxy.fault = compress
        assert past(proxy.url) == THEN

    @pytest.mark.parametrize(
        ("spoil", "message"),
        [(lambda data: data[:-4], "cut off"), (lambda data: data[:-8] + bytes(8), "damaged")],
    )
    def test_a_stream_that_is_not_whole(self, proxy, spoil, message):
        proxy.fault = lambda _, forward: compressed(spoil(gzip.compress(forward().body)))
        with pytest.raises(SourceError, match=f"compressed reply that .*{message}"):
            past(proxy.url)

    def test_expansion_stops_at_the_limit(self, proxy):
        gigabyte = gzip.compress(bytes(2**20)) * 1024
        proxy.fault = lambda *_: compressed(gigabyte[: len(gigabyte) // 8])
        spool = io.BytesIO()
        with pytest.raises(SourceError, match="expands more than 100 times"):
            connection_of(Endpoint(proxy.url)).ask("ASK {}", spool=spool)
        assert 0 < spool.tell() <= body.FREE_EXPANSION

    def test_an_honest_reply_past_the_limit_is_fetched_uncompressed(self, proxy, monkeypatch):
        def pad(request, forward):
            data = forward().body + b" " * 100_000
            if request.headers["Accept-Encoding"] == "gzip":
                return compressed(gzip.compress(data))
            return Reply(body=data)

        monkeypatch.setattr(body, "FREE_EXPANSION", 1000)
        proxy.fault = pad
        assert echo(Endpoint(proxy.url), 7) == 7
        assert [request.headers["Accept-Encoding"] for request in proxy.requests] == ["gzip", "identity"]


class DigestGuard:
    """Checks answers as RFC 7616 says. A nonce is good for three requests."""

    def __init__(self, algorithm, password):
        self.algorithm, self.password = algorithm, password
        self.nonce, self.counts = 0, set()

    def digest(self, *parts):
        name = {"MD5": "md5", "SHA-256": "sha256"}[self.algorithm.removesuffix("-sess")]
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    def challenge(self, stale):
        digest = f'Digest realm="a, \\"b\\"", qop="auth-int, auth", nonce="n{self.nonce}", opaque="o"'
        header = f'Basic realm="x", {digest}, algorithm={self.algorithm}, stale={stale}, Negotiate'
        return Reply(401, headers={"WWW-Authenticate": header})

    def __call__(self, request, forward):
        scheme, _, rest = request.headers.get("Authorization", "").partition(" ")
        if scheme != "Digest":
            return self.challenge(stale=False)
        given = urllib.request.parse_keqv_list(urllib.request.parse_http_list(rest))
        secret = self.digest("ada", 'a, "b"', self.password)
        if self.algorithm.endswith("-sess"):
            secret = self.digest(secret, given["nonce"], given["cnonce"])
        resource = self.digest(request.method, request.path)
        expected = self.digest(secret, given["nonce"], given["nc"], given["cnonce"], "auth", resource)
        if (given["response"], given["uri"], given["opaque"]) != (expected, request.path, "o"):
            return self.challenge(stale=False)
        if len(self.counts) == 3:
            self.nonce, self.counts = self.nonce + 1, set()
        if given["nonce"] != f"n{self.nonce}" or given["nc"] in self.counts:
            return self.challenge(stale=True)
        self.counts.add(given["nc"])
        return forward()


class TestDigest:
    def test_virtuoso(self, virtuoso):
        virtuoso.load(retitled())
        url, account = virtuoso.digest_url, virtuoso.account
        assert past(Endpoint(url, auth=account, auth_scheme="digest")) == THEN
        assert past(Endpoint(url + "?unused=1", auth=account, auth_scheme="digest")) == THEN
        assert past(Endpoint(url, auth=account)) == THEN
        assert past(SPARQLStore(url, auth=account)) == THEN
        for source in (url, Endpoint(url, auth=(account[0], "wrong"))):
            with pytest.raises(SourceError, match="401 Unauthorized; check the credentials"):
                past(source)

    def test_virtuoso_from_threads_by_get_and_for_an_update(self, virtuoso):
        virtuoso.load("")
        endpoint = Endpoint(virtuoso.digest_url, auth=virtuoso.account, auth_scheme="digest", method="GET")
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(lambda number: echo(endpoint, number), range(60))) == list(range(60))
        connection_of(endpoint).update(INSERT)
        assert inserted(virtuoso) == [TEXT]

    @pytest.mark.parametrize("algorithm", ["MD5", "SHA-256", "SHA-256-sess"])
    def test_a_nonce_is_used_until_it_is_stale(self, proxy, algorithm):
        proxy.fault = DigestGuard(algorithm, "pässword")
        endpoint = Endpoint(proxy.url + "?key=1", auth=("ada", "pässword"), auth_scheme="digest")
        assert [echo(endpoint, number) for number in range(5)] == list(range(5))
        schemes = [request.headers.get("Authorization", "none").split()[0] for request in proxy.requests]
        assert schemes == ["none"] + ["Digest"] * 6

    def test_a_wrong_password_is_tried_once(self, proxy):
        proxy.fault = DigestGuard("MD5", "right")
        with pytest.raises(SourceError, match="check the credentials"):
            echo(Endpoint(proxy.url, auth=("ada", "wrong"), auth_scheme="digest"))
        assert len(proxy.requests) == 2

    def test_a_server_that_challenges_only_a_request_without_credentials(self, proxy):
        guard = DigestGuard("MD5", "right")

        def refuse_basic(request, forward):
            if request.headers.get("Authorization", "").startswith("Basic"):
                return Reply(401)
            return guard(request, forward)

        proxy.fault = refuse_basic
        endpoint = Endpoint(proxy.url, auth=("ada", "right"))
        assert [echo(endpoint, 1), echo(endpoint, 2)] == [1, 2]
        assert len(proxy.requests) == 4

    def test_a_challenge_from_another_host_is_not_answered(self, proxy, proxy_to):
        elsewhere = proxy_to(proxy.target)
        elsewhere.fault = DigestGuard("MD5", "right")
        proxy.fault = lambda *_: Reply(307, headers={"Location": elsewhere.url})
        with pytest.raises(SourceError, match="401"):
            echo(Endpoint(proxy.url, auth=("ada", "right")))
        assert ["Authorization" in request.headers for request in elsewhere.requests] == [False]


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    """A private CA and a client's certificate, in files; and a maker of the contexts of servers."""
    trustme = pytest.importorskip("trustme")
    serialization = pytest.importorskip("cryptography.hazmat.primitives.serialization")
    folder, ca = tmp_path_factory.mktemp("tls"), trustme.CA()
    client = ca.issue_cert("ada.test")
    ca.cert_pem.write_to_path(folder / "ca.pem")
    client.private_key_and_cert_chain_pem.write_to_path(folder / "both.pem")
    client.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    client.private_key_pem.write_to_path(folder / "key.pem")
    key = serialization.load_pem_private_key(client.private_key_pem.bytes(), None)
    lock = serialization.BestAvailableEncryption(b"s3cret")
    locked = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    (folder / "locked.pem").write_bytes(locked)

    def server_context(name="127.0.0.1", clients=ssl.CERT_NONE):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        ca.issue_cert(name).configure_cert(context)
        ca.configure_trust(context)
        context.verify_mode = clients
        return context

    return SimpleNamespace(folder=folder, ca=folder / "ca.pem", server_context=server_context)


class TestTls:
    def test_a_private_authority(self, proxy, proxy_to, authority, waits):
        server = proxy_to(proxy.target, tls=authority.server_context())
        with pytest.raises(SourceError, match="certificate is not trusted .*ca_certs"):
            past(server.url)
        assert (server.requests, waits) == ([], [])
        endpoint = Endpoint(server.url, ca_certs=authority.ca, retries=0)
        assert past(endpoint) == THEN
        assert len(set(ports(server))) < len(server.requests)
        server.drop_connections()
        assert past(pickle.loads(pickle.dumps(endpoint))) == past(endpoint) == THEN

    def test_a_certificate_for_another_name(self, proxy, proxy_to, authority):
        server = proxy_to(proxy.target, tls=authority.server_context("other.test"))
        with pytest.raises(SourceError, match="not trusted.*mismatch"):
            past(Endpoint(server.url, ca_certs=authority.ca))

    @pytest.mark.parametrize(
        "given", ["both.pem", ("cert.pem", "key.pem"), ("cert.pem", "locked.pem", "s3cret")], ids=str
    )
    def test_a_client_certificate(self, proxy, proxy_to, authority, monkeypatch, given):
        monkeypatch.chdir(authority.folder)
        server = proxy_to(proxy.target, tls=authority.server_context(clients=ssl.CERT_REQUIRED))
        with pytest.raises(SourceError, match="is unreachable"):
            past(Endpoint(server.url, ca_certs="ca.pem", retries=0))
        assert past(Endpoint(server.url, ca_certs="ca.pem", client_cert=given)) == THEN
        assert server.requests[0].client_cert["subjectAltName"] == (("DNS", "ada.test"),)

    def test_a_client_certificate_that_tls_1_3_asks_for_after_the_handshake(self, proxy, proxy_to, authority):
        context = authority.server_context(clients=ssl.CERT_REQUIRED)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.post_handshake_auth = True
        context.num_tickets = 0  # A ticket that reaches an idle connection makes it look closed.
        server = proxy_to(proxy.target, tls=context)

        def ask_for_it(request, forward):
            (tls,) = server.sockets
            if request.number == 0:
                tls.verify_client_post_handshake()
            return forward()

        server.fault = ask_for_it
        both = authority.folder / "both.pem"
        endpoint = Endpoint(server.url, ca_certs=authority.ca, client_cert=both, retries=0)
        assert [echo(endpoint, number) for number in range(3)] == [0, 1, 2]
        assert not server.requests[0].client_cert
        assert server.requests[2].client_cert["subjectAltName"] == (("DNS", "ada.test"),)

    def test_connections_are_not_shared_across_certificates(self, proxy, proxy_to, authority):
        server = proxy_to(proxy.target, tls=authority.server_context(clients=ssl.CERT_OPTIONAL))
        echo(Endpoint(server.url, ca_certs=authority.ca, client_cert=authority.folder / "both.pem"))
        echo(Endpoint(server.url, ca_certs=authority.ca))
        assert [bool(request.client_cert) for request in server.requests] == [True, False]
        with pytest.raises(SourceError, match="certificate is not trusted"):
            echo(Endpoint(server.url))

    def test_a_client_certificate_is_not_shown_to_another_host(self, proxy, proxy_to, authority):
        context = authority.server_context(clients=ssl.CERT_OPTIONAL)
        first, second = proxy_to(proxy.target, tls=context), proxy_to(proxy.target, tls=context)
        first.fault = lambda *_: Reply(307, headers={"Location": second.url})
        assert echo(Endpoint(first.url, ca_certs=authority.ca, client_cert=authority.folder / "both.pem"))
        assert first.requests[0].client_cert
        assert not second.requests[0].client_cert

    @pytest.mark.parametrize(
        "keywords",
        [
            {"ca_certs": "absent.pem"},
            {"ca_certs": "key.pem"},
            {"ca_certs": ""},
            {"ca_certs": False},
            {"client_cert": "cert.pem"},
            {"client_cert": ()},
            {"client_cert": ("cert.pem", "locked.pem")},
            {"client_cert": ("cert.pem", "locked.pem", "not s3cret")},
        ],
        ids=str,
    )
    def test_bad_files_are_reported_at_once(self, authority, monkeypatch, keywords):
        monkeypatch.chdir(authority.folder)
        with pytest.raises(UsageError, match=next(iter(keywords))) as caught:
            Endpoint("https://127.0.0.1/", **keywords)
        assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        ("http://a.test/", "http://A.test:80/x", True),
        ("http://a.test/", "https://a.test/", True),
        ("https://a.test/", "http://a.test/", False),
        ("https://a.test:8000/", "http://a.test:8000/", False),
        ("http://a.test/", "https://a.test:8443/", False),
        ("http://a.test/", "http://b.a.test/", False),
    ],
)
def test_where_credentials_follow_a_redirect(first, second, shared):
    assert Address.parse(first).origin.shares_credentials_with(Address.parse(second).origin) == shared


class TestProxies:
    @pytest.fixture(autouse=True)
    def _no_proxies(self, monkeypatch):
        for name in list(os.environ):
            if name.lower().endswith("_proxy"):
                monkeypatch.delenv(name)

    def test_http_proxy_and_no_proxy(self, proxy, monkeypatch):
        monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//ada:s3cret@").removesuffix("/sparql"))
        url = f"http://127.0.0.1:{free_port()}/sparql?key=1"
        assert past(url) == THEN
        assert proxy.requests[0].path == url
        assert proxy.requests[0].headers["Proxy-Authorization"] == "Basic YWRhOnMzY3JldA=="
        proxy.requests.clear()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert past(proxy.target) == THEN
        assert not proxy.requests

    def test_https_proxy(self, proxy, proxy_to, authority, monkeypatch):
        server = proxy_to(proxy.target, tls=authority.server_context())
        tunnel = proxy_to(server.url)
        monkeypatch.setenv("HTTPS_PROXY", f"ada:s3cret@127.0.0.1:{tunnel.server.server_port}")
        assert past(Endpoint(server.url + "?key=1", ca_certs=authority.ca)) == THEN
        assert {request.method for request in tunnel.requests} == {"CONNECT"}
        assert "Proxy-Authorization" in tunnel.requests[0].headers
        assert "Proxy-Authorization" not in server.requests[0].headers
        assert server.requests[0].path == "/sparql?key=1"

    @pytest.mark.parametrize("scheme", ["http", "socks5"])
    def test_a_proxy_that_cannot_be_used_is_named_as_the_cause(self, proxy, monkeypatch, caplog, scheme):
        caplog.set_level(logging.DEBUG)
        monkeypatch.setenv("http_proxy", f"{scheme}://ada:s3cret@127.0.0.1:{free_port()}")
        with pytest.raises(SourceError, match="through (the |http_)proxy") as caught:
            past(proxy.url + "?key=s3cret")
        assert "s3cret" not in f"{caught.value} {caplog.text}"
        assert not proxy.requests


class TestGet:
    @pytest.mark.parametrize("status", [405, 501])
    def test_an_endpoint_that_refuses_post(self, proxy, status):
        proxy.fault = lambda request, forward: forward() if request.method == "GET" else Reply(status)
        assert past(proxy.url + "?key=1") == THEN
        first, *others = proxy.requests
        assert (first.method, {request.method for request in others}) == ("POST", {"GET"})
        assert all(
            request.path.startswith("/sparql?key=1&") and "&query=" in request.path for request in others
        )
        assert all(request.headers["Cache-Control"] == "no-cache" for request in others)
        with pytest.raises(SourceError, match=str(status)):
            past(Endpoint(proxy.url, method="POST"))

    @pytest.mark.parametrize(
        ("method", "status", "longest"), [("GET", 414, 8000), ("GET", 431, 3000), ("POST", 413, 3000)]
    )
    def test_a_read_too_long_for_one_request_is_split(self, proxy, oxigraph, method, status, longest):
        things = [EX[f"a/rather/long/name/{number}"] for number in range(150)]
        links = [(thing, EX.p, URIRef(f"{thing}/value"), EX.g) for thing in things]
        history = History().commit("2020", add=links).commit("2021", remove=links[::2])
        oxigraph.load(history)

        def is_too_long(request):
            return max(len(request.path), len(request.query)) > longest

        proxy.fault = lambda request, forward: Reply(status) if is_too_long(request) else forward()
        truth = history.expected("2020")
        for where in ("?s :p ?o", "?s :p ?o . ?s ?q ?o", "?s :p ?o . ?other ?q ?o"):
            query = f"PREFIX : <{EX}> SELECT * {{ {where} }}"
            past = Archive(Endpoint(proxy.url, method=method)).at("2020")
            assert bag(past.query(query)) == plain_bag(truth, query)
        # What is too long for most servers is never tried.
        assert any(map(is_too_long, proxy.requests)) == (longest < 8000)

    def test_one_term_that_is_too_long_is_named_as_the_cause(self, proxy):
        past = Archive(Endpoint(proxy.url, method="GET")).at("2020")
        with pytest.raises(SourceError, match="read by GET, and a query is too long for a URL"):
            list(past.subjects(EX.title, rdflib.Literal("long " * 2000)))

    @pytest.mark.parametrize("method", ["GET", "POST"])
    @pytest.mark.parametrize("status", [301, 303])
    def test_a_redirect_keeps_the_query_and_has_it_once(self, proxy, method, status):
        def move(request, forward):
            if request.path.startswith("/moved"):
                return forward()
            return Reply(status, headers={"Location": request.path.replace("/sparql", "/moved", 1)})

        proxy.fault = move
        assert echo(Endpoint(proxy.url + "?key=1", method=method), 5) == 5
        assert proxy.requests[1].path == proxy.requests[0].path.replace("/sparql", "/moved", 1)


@given(st.text() | st.text("%+&= 20/é"))
def test_a_form_is_escaped_as_the_standard_library_escapes_it(text):
    request = query_request("http://example.org/sparql", text, "POST", "*/*", {"a b": text})
    assert request.body.decode() == urllib.parse.urlencode({"a b": text, "query": text}, safe="/")


class TestUpdates:
    @pytest.mark.parametrize("direct", [False, True])
    @pytest.mark.parametrize("name", ["oxigraph", "fuseki", "blazegraph"])
    def test_an_update_arrives_as_it_was_written(self, request, name, direct):
        server = request.getfixturevalue(name)
        endpoint = Endpoint(server.load(""), update_url=server.update_url)
        connection_of(endpoint).update(INSERT, direct=direct)
        assert inserted(server) == [TEXT]

    @pytest.mark.parametrize(
        ("reply", "kind"),
        [
            *[(Reply(status), UpdateRejectedError) for status in (400, 401, 403, 405, 413)],
            (Reply(429, headers={"Retry-After": "0"}), UpdateRejectedError),
            (Reply(307, headers={"Location": "/moved"}), UpdateRejectedError),
            *[(Reply(status), UpdateUnknownError) for status in (202, 408, 500, 502, 504)],
            (Reply(503, headers={"Retry-After": "0"}), UpdateUnknownError),
            (Reply(303, headers={"Location": "/done"}), UpdateUnknownError),
            (Reply(headers={"X-SQL-State": "S1TAT"}), UpdateUnknownError),
            (Reply(reset=True), UpdateUnknownError),
            (Reply(body=b"0123456789", reset_after=5), UpdateUnknownError),
            (Reply(body=b" " * 100_000, pause=0.01), UpdateUnknownError),
        ],
    )
    def test_an_update_is_never_sent_again(self, proxy, reply, kind):
        endpoint = Endpoint(proxy.url, timeout=0.3 if reply.pause else 60)
        echo(endpoint)
        proxy.fault = lambda *_: reply
        with pytest.raises(kind, match=proxy.url):
            connection_of(endpoint).update(INSERT)
        assert [request.update for request in proxy.requests[1:]] == [INSERT]
        assert ports(proxy)[0] != ports(proxy)[-1]

    def test_an_update_that_never_left_is_certainly_not_applied(self, proxy, proxy_to, authority):
        untrusted = proxy_to(proxy.target, tls=authority.server_context())
        for url in (f"http://127.0.0.1:{free_port()}/update", untrusted.url):
            with pytest.raises(UpdateRejectedError, match=f"{url} is unreachable"):
                connection_of(Endpoint(proxy.url, update_url=url + "?key=s3cret")).update(INSERT)

    def test_a_store_lends_its_update_endpoint_and_settings(self, proxy, oxigraph):
        store = SPARQLUpdateStore(
            proxy.url, proxy.url + "/update", auth=("ada", "s3cret"), headers={"X-A": "b"}, params={"c": "d"}
        )
        connection_of(store).update(INSERT)
        (sent,) = proxy.requests
        assert (sent.path, sent.headers["X-A"]) == ("/sparql/update?c=d", "b")
        assert sent.headers["Authorization"] == "Basic YWRhOnMzY3JldA=="
        assert inserted(oxigraph) == [TEXT]


def test_an_identity_tells_endpoints_and_users_apart_and_shows_no_secret():
    url = "http://127.0.0.1/sparql"
    ada = connection_of(Endpoint(url, auth=("ada", "s3cret"))).identity
    assert ada == connection_of(Endpoint(url.replace("//", "//ada:changed@"))).identity
    assert ada == connection_of(SPARQLStore(url, auth=("ada", "s3cret"))).identity
    others = [Endpoint(url), Endpoint(url, auth=("bob", "s3cret"))]
    others += [Endpoint(url + "?key=s3cret"), Endpoint(url + "?key=other")]
    identities = {ada, *[connection_of(endpoint).identity for endpoint in others]}
    assert len(identities) == 5
    assert not any("s3cret" in identity or "=ada" in identity for identity in identities)
