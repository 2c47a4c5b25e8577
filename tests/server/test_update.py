"""`serve --record`: the SPARQL 1.1 Update Protocol, with the clients that people use, and its guards."""

import shutil
import socket
import subprocess
import urllib.error
from concurrent.futures import ThreadPoolExecutor

import pytest
import rdflib
from rdflib import Literal
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore
from SPARQLWrapper import JSON, POST, POSTDIRECTLY, URLENCODED, SPARQLWrapper
from support import web
from support.command import command
from support.proxy import Reply
from support.shell import PLANETS
from support.web import EX

from rdflib_timetravel import Archive, Endpoint, Recorder
from rdflib_timetravel.testing import OxigraphServer

pytestmark = pytest.mark.xdist_group("recording site")

TOKEN = "a-secret:for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
DIRECT = {"Content-Type": "application/sparql-update"}
INSERT = f"INSERT DATA {{ <{EX.refused}> <{EX.p}> 1 }}"
COUNT = f"SELECT ?n {{ <{EX.counter}> <{EX.n}> ?n }}"
INCREMENT = (
    f"DELETE {{ <{EX.counter}> <{EX.n}> ?n }} INSERT {{ <{EX.counter}> <{EX.n}> ?more }} "
    f"WHERE {{ <{EX.counter}> <{EX.n}> ?n BIND(?n + 1 AS ?more) }}"
)


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def recording(*arguments):
    return web.serve_command("--record", *arguments, RDFLIB_TIMETRAVEL_WRITE_TOKEN=TOKEN)


def update(client, text, **parameters):
    return client.post("/update", data={"update": text, **parameters}, headers=BEARER)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A client of a server that records in the file at `path`, which is new."""
    path = tmp_path_factory.mktemp("recorded") / "data.nq"
    with recording("--data", path, "--agent", EX.server, "--workers", 3, "--max-query-bytes", 5000) as client:
        client.path = path
        assert client.values(COUNT) == []
        assert "There is no commit yet" in client.get("/").text
        assert update(client, f"INSERT DATA {{ <{EX.counter}> <{EX.n}> 0 }}").ok
        yield client


def objects_in_each_version(site, entity):
    return [set(version.graph.objects()) for version in Archive(site.path).history(entity)]


@pytest.mark.parametrize("graph", [EX.named, rdflib.graph.DATASET_DEFAULT_GRAPH_ID], ids=["named", "default"])
def test_rdflibs_store_writes_and_reads_back(site, graph):
    entity = EX[f"rdflib{len(graph)}"]
    store = SPARQLUpdateStore(f"{site.origin}/sparql", f"{site.origin}/update", auth=("anyone", TOKEN))
    remote = rdflib.Graph(store, graph)
    remote.add((entity, EX.name, Literal('A "first" name', lang="en")))
    assert remote.value(entity, EX.name) == Literal('A "first" name', lang="en")

    store.autocommit = False
    remote.set((entity, EX.name, Literal("é")))
    remote.commit()
    assert list(remote.objects(entity)) == [Literal("é")]
    assert objects_in_each_version(site, entity) == [{Literal('A "first" name', lang="en")}, {Literal("é")}]


@pytest.mark.parametrize("encoding", [URLENCODED, POSTDIRECTLY])
def test_sparqlwrapper_writes_and_reads_back(site, encoding):
    client = SPARQLWrapper(f"{site.origin}/sparql", f"{site.origin}/update", returnFormat=JSON)
    client.setCredentials("anyone", TOKEN)
    client.setMethod(POST)
    client.setRequestMethod(encoding)
    client.setQuery(f"INSERT DATA {{ <{EX[encoding]}> <{EX.name}> 'é' }}")
    client.query()
    client.setQuery(f"SELECT ?name {{ <{EX[encoding]}> ?p ?name }}")
    assert [row["name"]["value"] for row in client.queryAndConvert()["results"]["bindings"]] == ["é"]
    assert objects_in_each_version(site, EX[encoding]) == [{Literal("é")}]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_curl_writes_with_a_message_and_reads_back(site):
    def curl(path, *arguments):
        return subprocess.check_output(["curl", "-sSf", *arguments, site.origin + path], text=True)

    form = ["--data-urlencode", f"update=INSERT DATA {{ <{EX.curl}> <{EX.n}> 7 }}", "-d", "message=By hand"]
    identifier = curl("/update", "--oauth2-bearer", TOKEN, *form).strip()
    query = ["-H", "Accept: text/csv", "-d", f"query=SELECT ?n {{ <{EX.curl}> ?p ?n }}"]
    assert curl("/sparql", *query).split() == ["n", "7"]
    assert curl(f"/at/{identifier}^/sparql", *query).split() == ["n"]
    commit = Archive(site.path).commits()[-1]
    assert (commit.id, commit.description, commit.agents) == (identifier, "By hand", (EX.server,))
    assert "By hand" in site.get("/").text


def test_a_request_names_its_agent_and_source(site):
    parameters = {"agent": EX.ada, "source": EX.letter, "message": "From a letter"}
    text = f"INSERT DATA {{ <{EX.letter}> <{EX.n}> 1 }} ; INSERT DATA {{ <{EX.envelope}> <{EX.n}> 1 }}"
    assert site.post("/update", params=parameters, data=text, headers={**BEARER, **DIRECT}).status_code == 200
    commit = Archive(site.path).commits()[-1]
    assert (commit.agents, commit.sources, commit.description) == ((EX.ada,), (EX.letter,), "From a letter")
    assert commit.entities == (EX.envelope, EX.letter)
    # The same again changes nothing, and so makes no commit.
    assert update(site, text).status_code == 204
    assert Archive(site.path).commits()[-1] == commit


def test_clients_that_write_at_once_lose_nothing(site):
    def increment(_):
        with web.Client(site.origin) as own:
            return update(own, INCREMENT).status_code

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(increment, range(8))) == [200] * 8
    assert site.values(COUNT) == [("8",)]


def form(text=INSERT, headers=BEARER, **parameters):
    return {"data": {"update": text, **parameters}, "headers": headers}


@pytest.mark.parametrize(
    ("path", "keywords", "status", "says"),
    [
        ("/update", form(headers={}), 401, "write token"),
        ("/update", form(headers={"Authorization": "Bearer"}), 401, "write token"),
        ("/update", form(headers={"Authorization": f"Bearer {TOKEN[:-1]}"}), 401, "write token"),
        ("/update", form(headers={"Authorization": f"Bearer {TOKEN}é"}), 401, "write token"),
        ("/update", form(headers={"Authorization": f"Basic {TOKEN}"}), 401, "write token"),
        ("/update", form(headers={"Authorization": f"Token {TOKEN}"}), 401, "write token"),
        ("/update", {**form(headers={}), "auth": (TOKEN, "")}, 401, "write token"),
        (f"/update?access_token={TOKEN}", form(headers={}, access_token=TOKEN), 401, "write token"),
        ("/update", form(headers={**BEARER, "Origin": "https://other.test"}), 403, "another site"),
        ("/update", form(headers={**BEARER, "Origin": "http://127.0.0.1:1"}), 403, "another site"),
        ("/update", form(headers={**BEARER, "Origin": "null"}), 403, "another site"),
        ("/update", form(headers={**BEARER, "Sec-Fetch-Site": "same-site"}), 403, "another site"),
        ("/update", form(headers={**BEARER, "Host": "other.test"}), 421, "host name"),
        ("/update", form(f"{INSERT} #{'x' * 5000}"), 413, "5,000 bytes"),
        (
            "/update",
            {"data": INSERT, "headers": {**BEARER, "Content-Type": "text/plain"}},
            415,
            "sparql-update",
        ),
        ("/update", {"data": b"\xff", "headers": {**BEARER, **DIRECT}}, 400, "UTF-8"),
        ("/update", {"data": {"query": "ASK {}"}, "headers": BEARER}, 400, "'update' is missing"),
        ("/update", form([INSERT, INSERT]), 400, "more than once"),
        ("/update", form(f"{INSERT} ; INSERT"), 400, "cannot parse"),
        ("/update", form(agent="ada"), 400, "absolute IRI"),
        ("/update", form(**{"using-graph-uri": EX.named}), 400, "write USING"),
        (
            "/update",
            form(f"INSERT DATA {{ GRAPH <{EX.counter}/prov/> {{ <urn:a> <urn:b> 1 }} }}"),
            400,
            "provenance",
        ),
        ("/sparql", form(), 403, "send updates to /update"),
        ("/sparql", {"data": INSERT, "headers": {**BEARER, **DIRECT}}, 403, "send updates to /update"),
    ],
)
def test_a_refused_update_changes_nothing(site, path, keywords, status, says):
    before = site.path.read_bytes()
    reply = site.post(path, **keywords)
    assert (reply.status_code, says in reply.text) == (status, True), reply.text
    assert ("WWW-Authenticate" in reply.headers) == (status == 401)
    assert TOKEN not in reply.text
    assert site.path.read_bytes() == before


def test_a_get_writes_nothing(site):
    before = site.path.read_bytes()
    assert site.get("/update", params={"update": INSERT}, headers=BEARER).status_code == 405
    assert site.path.read_bytes() == before


@pytest.mark.parametrize(
    "reaching", ["LOAD <URL>", "INSERT { ?s ?p ?o } WHERE { SERVICE <URL> { ?s ?p ?o } }", "\\u004cOAD <URL>"]
)
def test_no_update_reaches_another_server(site, outside, reaching):
    before = site.path.read_bytes()
    reply = update(site, f"{INSERT} ; {reaching.replace('URL', outside)}")
    assert (reply.status_code, "is refused" in reply.text) == (400, True)
    assert site.path.read_bytes() == before


@pytest.mark.parametrize(("password", "status"), [(TOKEN, 413), ("wrong", 401)])
def test_a_client_that_sends_all_before_it_listens_hears_the_refusal(site, password, status):
    store = SPARQLUpdateStore(f"{site.origin}/sparql", f"{site.origin}/update", auth=("anyone", password))
    with pytest.raises(urllib.error.HTTPError, match=str(status)) as refusal:
        store.update(f"{INSERT} #{'x' * 20_000_000}")
    refusal.value.close()


def test_an_update_that_is_cut_off_is_not_run(site):
    before = site.path.read_bytes()
    head = f"POST /update HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    with socket.create_connection(site.address) as connection:
        connection.sendall(
            f"{head}Content-Type: {DIRECT['Content-Type']}\r\nContent-Length: 999\r\n\r\n{INSERT}".encode()
        )
    assert update(site, "INSERT DATA {}").status_code == 204
    assert site.path.read_bytes() == before


def test_on_an_endpoint_with_a_rival_and_with_faults(proxy_to):
    with OxigraphServer() as store:
        rival = Recorder(Endpoint(store.url, update_url=store.update_url))
        store.update(f"INSERT DATA {{ <{EX.counter}> <{EX.n}> 0 }}")
        proxy = proxy_to(store.url, store.update_url)

        def get_in_between(times):
            """Have the rival commit after the server has read the counter, and before it claims it."""
            has_read = False

            def fault(request, forward):
                nonlocal times, has_read
                if request.update and has_read and times and "INSERT" in request.update:
                    times -= 1
                    rival.update(INCREMENT)
                has_read = (has_read or str(EX.counter) in request.query) and not request.update
                return forward()

            return fault

        with recording("--data", proxy.url, "--update-url", proxy.url, "--workers", 2) as client:
            # The store has data, and no history yet.
            assert client.values(COUNT) == [("0",)]
            assert update(client, INCREMENT).status_code == 200
            proxy.fault = get_in_between(2)
            assert update(client, INCREMENT).status_code == 200
            assert client.values(COUNT) == [("4",)]

            proxy.fault = get_in_between(99)
            reply = update(client, INCREMENT)
            assert (reply.status_code, "nothing was written" in reply.text) == (409, True)
            assert client.values(COUNT) == [("9",)]

            proxy.fault = lambda *_: Reply(403, b"SECRET")
            reply = update(client, INCREMENT, access_token=TOKEN)
            assert reply.status_code == 502
            assert reply.text == "the store failed, and the server's log says why; nothing was written\n"
            client.process.terminate()
            log = client.process.stderr.read()
    assert ("403" in log, TOKEN in log) == (True, False)
    assert not any(TOKEN in str(request) for request in proxy.requests)


@pytest.mark.parametrize(
    ("arguments", "token", "says"),
    [
        (["--record", "-d", "new.nq"], " ", "needs a secret in RDFLIB_TIMETRAVEL_WRITE_TOKEN"),
        (["--agent", EX.ada, "-d", PLANETS], TOKEN, "--agent needs --record"),
        (["--record", "-d", "new.nq", "-d", "other.nq"], TOKEN, "needs one --data"),
        (["--record", "-d", PLANETS], TOKEN, "N-Quads"),
        (["--record", "-d", "new.nq", "--agent", "ada"], TOKEN, "absolute IRI"),
    ],
)
def test_it_does_not_start_unless_it_can_record(tmp_path, monkeypatch, arguments, token, says):
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_WRITE_TOKEN", token)
    ran = command("serve", "--port", 0, *arguments, cwd=tmp_path)
    assert (ran.status != 0, says in ran.err) == (True, True), ran.err
    assert list(tmp_path.iterdir()) == []
