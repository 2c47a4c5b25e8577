"""The SPARQL 1.1 Protocol, with the clients that people use."""

import csv
import io
import json
import shutil
import subprocess
from collections import Counter

import pyoxigraph
import pytest
import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import GET, JSON, POST, POSTDIRECTLY, URLENCODED, XML, SPARQLWrapper
from support.web import EX, ODD_IRI

pytestmark = pytest.mark.xdist_group("site")

EVERYTHING = "SELECT ?s ?p ?o { ?s ?p ?o }"
TITLE = "SELECT ?title { <https://example.org/dune> rdfs:label ?title }"
MOMENTS = ["2019", "2020-01-01", "2021-06-01T12:00:00.249Z", "2021-06-01T12:00:00.250Z", "2022-06", "2030"]


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def parsed_rows(body, result_format):
    return Counter(tuple(row) for row in rdflib.query.Result.parse(io.BytesIO(body), format=result_format))


def to_rdflib(term):
    if isinstance(term, pyoxigraph.NamedNode):
        return rdflib.URIRef(term.value)
    if term.language or term.datatype.value == str(rdflib.XSD.string):
        return rdflib.Literal(term.value, lang=term.language)
    return rdflib.Literal(term.value, datatype=term.datatype.value)


@pytest.mark.parametrize("moment", MOMENTS)
def test_rdflibs_store_sees_each_state(site, moment):
    for method, result_format in [("GET", "xml"), ("POST", "json"), ("POST_FORM", "xml")]:
        store = SPARQLStore(f"{site.origin}/at/{moment}/sparql", method=method, returnFormat=result_format)
        assert set(rdflib.Graph(store)) == set(site.history.expected(moment))


@pytest.mark.parametrize(
    ("method", "encoding"), [(GET, URLENCODED), (POST, URLENCODED), (POST, POSTDIRECTLY)]
)
@pytest.mark.parametrize("result_format", [JSON, XML])
def test_sparqlwrapper_sees_each_state(site, method, encoding, result_format):
    for moment in MOMENTS:
        client = SPARQLWrapper(f"{site.origin}/sparql", returnFormat=result_format)
        client.setMethod(method)
        client.setRequestMethod(encoding)
        client.addParameter("at", moment)
        client.setQuery(EVERYTHING)
        rows = parsed_rows(client.query().response.read(), result_format)
        assert rows == Counter(set(site.history.expected(moment)))


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_curl_sees_each_state(site):
    for moment in MOMENTS:
        command = ["curl", "-sSf", "--data-urlencode", f"query={EVERYTHING}", "-d", f"at={moment}"]
        body = subprocess.check_output([*command, f"{site.origin}/sparql"])
        assert parsed_rows(body, "json") == Counter(set(site.history.expected(moment)))


@pytest.mark.parametrize(
    "media_type",
    ["application/sparql-results+json", "application/sparql-results+xml", "text/tab-separated-values"],
)
def test_each_format_of_rows_keeps_every_term(site, media_type):
    reply = site.sparql(EVERYTHING, media_type)
    assert reply.headers["Content-Type"].startswith(media_type)
    rows = pyoxigraph.parse_query_results(
        reply.content, pyoxigraph.QueryResultsFormat.from_media_type(media_type)
    )
    assert {tuple(map(to_rdflib, row)) for row in rows} == set(site.history.expected("2030"))


@pytest.mark.parametrize(
    "media_type", ["text/turtle", "application/n-triples", "application/ld+json", "application/rdf+xml"]
)
def test_each_format_of_triples_keeps_every_term(site, media_type):
    reply = site.sparql("CONSTRUCT WHERE { ?s ?p ?o }", media_type)
    assert reply.headers["Content-Type"].startswith(media_type)
    quads = pyoxigraph.parse(reply.content, pyoxigraph.RdfFormat.from_media_type(media_type))
    assert {tuple(map(to_rdflib, quad.triple)) for quad in quads} == set(site.history.expected("2030"))


def test_csv_holds_no_formula(site):
    reply = site.sparql(f"SELECT ?v {{ <{ODD_IRI}> ex:value ?v }}", "text/csv")
    values = {value for (value,) in csv.reader(io.StringIO(reply.text, newline=""))}
    assert values == {"v", "'=1+2", "tab\there\r\nand 😀", "", "0", "false", "0.1234567890123"}


@pytest.mark.parametrize(("moment", "answer"), [("2019", False), ("2020", True)])
def test_ask(site, moment, answer):
    query = "ASK { ex:dune a ex:Book }"
    assert site.sparql(query, at=moment).json()["boolean"] is answer
    xml = site.sparql(query, "application/sparql-results+xml", at=moment).content
    assert rdflib.query.Result.parse(io.BytesIO(xml), format="xml").askAnswer is answer
    assert site.sparql(query, "text/csv", at=moment).text.split() == ["answer", json.dumps(answer)]


def test_a_solution_that_binds_nothing_is_a_row(site):
    assert site.sparql("SELECT ?x { ex:dune a ex:Book }").json()["results"]["bindings"] == [{}]


def test_select_star_has_its_variables_in_the_order_written(site):
    assert site.sparql("SELECT * { ?z ?m ?a . ?z ?k ?b }").json()["head"]["vars"] == ["z", "m", "a", "k", "b"]


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("*/*", "application/sparql-results+json"),
        ("text/*", "text/csv"),
        ("text/csv;q=0.5, application/sparql-results+xml", "application/sparql-results+xml"),
        ("application/sparql-results+json;q=0, */*", "application/sparql-results+xml"),
        ("TEXT/CSV", "text/csv"),
        ("text/csv; charset=utf-8", "text/csv"),
        ("text/html, image/gif, *; q=.2, */*; q=.2", "application/sparql-results+json"),
    ],
)
def test_negotiation(site, accept, chosen):
    assert site.sparql(TITLE, accept).headers["Content-Type"].partition(";")[0] == chosen


def test_accept_datetime_chooses_the_moment(site):
    headers = {"Accept-Datetime": "Tue, 01 Dec 2020 10:00:00 GMT"}
    reply = site.get("/sparql", params={"query": TITLE}, headers=headers)
    assert "Dnue" in reply.text
    assert reply.headers["Memento-Datetime"] == headers["Accept-Datetime"]
    assert "accept-datetime" in reply.headers["Vary"]
    # The URL is the more deliberate of the two.
    reply = site.get("/at/2022/sparql", params={"query": TITLE}, headers=headers)
    assert "Dune" in reply.text
    assert reply.headers["Memento-Datetime"] == "Sat, 01 Jan 2022 00:00:00 GMT"


def test_a_reply_with_a_memento_datetime_links_to_the_same_query_on_the_present(site):
    for reply in [site.sparql(TITLE, at="2021"), site.get("/at/2021/sparql", params={"query": TITLE})]:
        assert "Dnue" in reply.text
        assert "Dune" in site.get(reply.links["original"]["url"]).text
    assert site.sparql(f"{TITLE} #{'x' * 4000}").links["original"]["url"] == f"{site.origin}/sparql"


def test_dataset_parameters_overrule_the_query(site):
    subjects = f"SELECT DISTINCT ?s FROM <{EX.books}> {{ ?s ?p ?o }} ORDER BY ?s"
    assert site.values(subjects, at="2020") == [(str(EX.draft),), (str(EX.dune),)]
    assert site.values(subjects, at="2020", **{"default-graph-uri": EX.people}) == [(str(EX.herbert),)]
    assert len(site.values(subjects, at="2020", **{"default-graph-uri": [EX.people, EX.books]})) == 3
    graphs = "SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }"
    assert site.values(graphs, **{"named-graph-uri": EX.people}) == [(str(EX.people),)]
    assert site.values(EVERYTHING, **{"named-graph-uri": EX.people}) == []


def direct(media_type, body):
    return {"headers": {"Content-Type": media_type}, "data": body}


INSERT = "INSERT DATA { <urn:a> <urn:b> <urn:c> }"
ASK = {"query": "ASK {}"}


@pytest.mark.parametrize(
    ("method", "path", "keywords", "status", "says"),
    [
        ("GET", "/sparql", {}, 400, "'query' is missing"),
        ("GET", "/sparql?query=ASK{}&query=ASK{}", {}, 400, "more than once"),
        ("GET", "/sparql?query=%FF", {}, 400, "UTF-8"),
        ("GET", "/sparql", {"params": {"query": "SELEC"}}, 400, "cannot parse"),
        ("GET", "/sparql", {"params": {"query": "ASK { no:a ?p ?o }"}}, 400, "'no:' is not declared"),
        ("GET", "/sparql", {"params": {"query": "ASK " + "{" * 500 + "}" * 500}}, 400, "levels deep"),
        (
            "GET",
            "/sparql",
            {"params": {"query": "ASK { FILTER(1" + " + 1" * 400 + ") }"}},
            400,
            "cannot evaluate",
        ),
        ("GET", "/sparql?at=03/04/2021", {"params": ASK}, 400, "ambiguous"),
        ("GET", "/sparql?at=", {"params": ASK}, 400, "empty"),
        ("GET", "/sparql?at=%20", {"params": ASK}, 400, "empty"),
        ("GET", "/at//sparql", {"params": ASK}, 400, "empty"),
        ("GET", "/at/2020/sparql?at=2021", {"params": ASK}, 400, "not both"),
        ("GET", "/sparql?default-graph-uri=books", {"params": ASK}, 400, "absolute IRI"),
        ("GET", "/sparql", {"params": ASK, "headers": {"Accept-Datetime": "soon"}}, 400, "Accept-Datetime"),
        ("GET", "/sparql", {"params": ASK, "headers": {"Accept": "nonsense"}}, 400, "Accept"),
        ("GET", "/sparql", {"params": ASK, "headers": {"Accept": "image/png"}}, 406, "text/csv"),
        ("POST", "/sparql", {"data": {"update": INSERT}}, 403, "read-only"),
        ("POST", "/sparql", {"data": {"query": INSERT}}, 403, "read-only"),
        ("POST", "/sparql", direct("application/sparql-update", INSERT), 403, "read-only"),
        ("POST", "/sparql", direct("application/sparql-query", b"\xff"), 400, "UTF-8"),
        ("POST", "/sparql", direct("text/plain", "ASK {}"), 415, "application/sparql-query"),
        ("POST", "/update", {"data": {"update": INSERT}}, 403, "read-only"),
        ("PUT", "/sparql", {}, 405, "read-only"),
        ("POST", "/query", {}, 405, "read-only"),
        ("GET", "/nowhere", {}, 404, "nothing"),
        ("POST", "/sparql", {"data": {"query": "ASK {} #" + "é" * 2500}}, 413, "5,000 bytes"),
        (
            "POST",
            "/sparql",
            direct("application/sparql-query", iter([b" " * 20_000] * 3)),
            413,
            "5,000 bytes",
        ),
        ("GET", "/sparql", {"params": {"query": "ASK {} #" + "x" * 5000}}, 414, "5,000 bytes"),
        ("GET", "/query", {"params": {"query": "ASK {} #" + "x" * 5000}}, 414, "5,000 bytes"),
    ],
)
def test_refusals(site, method, path, keywords, status, says):
    reply = site.request(method, path, **keywords)
    assert (reply.status_code, reply.headers["Content-Type"]) == (status, "text/plain; charset=utf-8")
    assert says in reply.text


def test_a_character_that_xml_cannot_hold_is_refused_and_not_dropped(site):
    query = 'SELECT ("a\\u0001b" AS ?text) {}'
    assert site.values(query) == [("a\x01b",)]
    assert site.sparql(query, "application/sparql-results+xml").status_code == 406
