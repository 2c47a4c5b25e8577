"""What the dialects know of each server, and the careful path for a server that is not known."""

import json
from collections import Counter

import pytest
import rdflib
from rdflib import RDF, RDFS, XSD, Literal, URIRef
from rdflib.compare import isomorphic
from support.indexing import Held, lines_of
from support.oracle import EX, assert_same, every_triple, patterns, quads, retitled, titles
from support.provenance import A, G
from support.proxy import Reply, capped, rewritten

from rdflib_timetravel import Archive, Endpoint, HistoryWarning, SourceError
from rdflib_timetravel._sources.resolve import open_source
from rdflib_timetravel._sources.sparql import dialects
from rdflib_timetravel.testing import History

THEN = ["gone", "v1"]
pytestmark = pytest.mark.short_set


def dialect_at(url):
    return open_source(url, None, 60).server.dialect


@pytest.fixture
def kind(request):
    """The name of the dialect that the test's `server` should get."""
    name = request.node.callspec.params["server"].partition("_")[0]
    if name == "scratch":
        pytest.skip("its kind is not known")
    return "oxigraph" if name == "union" else name


@pytest.fixture
def unknown(monkeypatch):
    """No server is recognized."""
    monkeypatch.setattr(dialects, "DIALECTS", ())


def test_a_server_is_recognized_with_or_without_its_headers(server, kind, proxy_to):
    proxy = proxy_to(server.load(retitled()))
    proxy.fault = lambda _, forward: Reply((reply := forward()).status, reply.body)
    assert dialect_at(server.url).name == dialect_at(proxy.url).name == kind


def test_how_many_requests_one_entity_takes(server, kind, proxy_to):
    """Virtuoso does not answer from one state, so it is asked for the data first and the provenance second."""
    proxy = proxy_to(server.load(retitled()))
    past = Archive(proxy.url).at("2020")
    assert past.value(EX.b, EX.title) == Literal("gone")
    if kind != "blazegraph":  # It takes more to learn its mode.
        assert len(proxy.requests) == (2 if kind == "virtuoso" else 1)
    proxy.requests.clear()
    assert past.value(EX.a, EX.title) == Literal("v1")
    assert len(proxy.requests) == (2 if kind == "virtuoso" else 1)


def probes(proxy):
    return sum(request.recognizes_server for request in proxy.requests)


class TestAnEndpointRemembersItsServer:
    def test_for_each_of_its_archives(self, server, proxy_to):
        proxy = proxy_to(server.load(retitled()))
        endpoint = Endpoint(proxy.url)
        assert titles(Archive(endpoint).at("2020")) == THEN
        asked = probes(proxy)
        assert titles(Archive(endpoint).at("2020")) == THEN
        assert Archive(endpoint).at("2020").value(EX.a, EX.title) == Literal("v1")
        assert probes(proxy) == asked > 0

    @pytest.mark.parametrize("end", ["refresh", "close", "close the archive", "cache_ttl"])
    def test_until(self, oxigraph, proxy_to, end):
        proxy = proxy_to(oxigraph.load(retitled()))
        endpoint = Endpoint(proxy.url)
        archive = Archive(endpoint)
        assert titles(archive.at("2020")) == THEN
        ends = {"refresh": archive.refresh, "close": endpoint.close, "close the archive": archive.close}
        if end in ends:
            ends[end]()
        assert titles(Archive(endpoint, cache_ttl=0 if end == "cache_ttl" else 300).at("2020")) == THEN
        assert probes(proxy) == 2

    @pytest.mark.parametrize("server", ["oxigraph", "fuseki_tdb2_union"], indirect=True)
    def test_but_not_what_an_empty_store_left_in_doubt(self, server, proxy_to):
        proxy = proxy_to(server.load(""))
        endpoint = Endpoint(proxy.url)
        with pytest.raises(SourceError, match="holds no OCDM provenance"):
            titles(Archive(endpoint).at("2020"))
        server.load(retitled())
        assert titles(Archive(endpoint).at("2020")) == THEN
        assert probes(proxy) == 2


@pytest.mark.parametrize("kept", [0, 10, 45, -3])
def test_outlines_that_a_server_cuts_short_are_not_used(oxigraph, proxy_to, kept):
    """Some servers limit the length of a GROUP_CONCAT. An entity that is left out would seem untracked."""
    cut = []

    def shortened(rows):
        for row in rows:
            if "lines" in row:
                row["lines"]["value"] = row["lines"]["value"][:kept]
                cut.append(row)
        return rows

    proxy = proxy_to(oxigraph.load(retitled()))
    proxy.fault = lambda _, forward: rewritten(forward(), shortened)
    archive = Archive(proxy.url)
    assert (titles(archive.at("2019")), titles(archive.at("2020"))) == ([], THEN)
    assert cut


@pytest.mark.parametrize("name", ["Википедия" * 3, "x"])
def test_outlines_fit_in_the_form_of_a_servlet_container(oxigraph, proxy_to, name):
    works = [(URIRef(f"urn:{name}{number}"), EX.title, EX.a, EX.g) for number in range(3000)]
    proxy = proxy_to(oxigraph.load(History().commit("2020", add=works)))
    assert len(list(Archive(proxy.url).at("2020").subjects(EX.title))) == 3000
    outlines = [request for request in proxy.requests if request.reads_outlines]
    assert max(int(request.headers["Content-Length"]) for request in outlines) < 160_000


class TestTheCarefulPath:
    @pytest.mark.usefixtures("unknown")
    def test_it_gives_the_right_past(self, server, kind, request):
        if request.node.callspec.params["server"].startswith("blazegraph_triples"):
            pytest.skip("the careful path needs GRAPH")
        price = (EX.c, EX.price, Literal("9.90", datatype=XSD.decimal, normalize=False), EX.h)
        history = retitled().commit("2023", add=[price]).commit("2024", remove=[price])
        archive = Archive(server.load(history), cache_size=0)
        assert dialect_at(server.url).name == "unknown"
        for pattern in patterns(every_triple(retitled())):
            if pattern != (None, None, None) or kind != "virtuoso":  # That would show its own graphs.
                assert_same(archive.at("2020"), history.expected("2020"), pattern)
        assert list(archive.at("2023").subjects(EX.price, Literal("9.9", datatype=XSD.decimal))) == [EX.c]

    @pytest.mark.parametrize("is_known", [True, False])
    def test_a_default_graph_with_copies_of_some_graphs_is_not_taken_for_the_union(
        self, oxigraph, request, is_known
    ):
        if not is_known:
            request.getfixturevalue("unknown")
        old = [(EX[f"s{number}"], EX.title, Literal("old"), EX.g) for number in range(60)]
        history = History().commit("2020", add=old).commit("2021", remove=old)
        lines = history.nquads().splitlines(keepends=True)
        copies = [line.rpartition(" <")[0] + " .\n" for line in lines if not line.startswith(f"<{EX.s7}/")]
        url = oxigraph.load("".join(lines + copies))
        assert titles(Archive(url).at("2020")) == ["old"] * 60
        assert Archive(url).at("2020").value(EX.s7, EX.title) == Literal("old")


class TestSilentFaults:
    @pytest.mark.parametrize("size", [7, 23])
    def test_a_cap_at_an_odd_number_is_paged(self, server, proxy_to, size):
        old = [(EX[f"s{number % 9}"], EX.p, Literal(f"v{number}"), EX.g) for number in range(30)]
        history = History().commit("2020", add=old).commit("2021", remove=old[:4])
        proxy = proxy_to(server.load(history))
        proxy.fault = capped(size, announce=False)
        for pattern in [(None, EX.p, None), (EX.s1, None, None)]:
            assert_same(Archive(proxy.url).at("2020"), history.expected("2020"), pattern)

    @pytest.mark.parametrize(
        "pattern", [(EX.a, None, None), (None, EX.title, None)], ids=["entity", "search"]
    )
    def test_a_result_that_ends_early_with_no_sign_is_never_used(self, server, proxy_to, pattern):
        """At each request in turn, the reply is well formed and lacks its second half."""
        proxy = proxy_to(server.load(retitled()))
        assert_same(Archive(proxy.url).at("2020"), retitled().expected("2020"), pattern)
        for number in range(len(proxy.requests)):

            def end_early(request, forward, number=number):
                reply = forward()
                if request.number == number and reply.status == 200:
                    return rewritten(reply, lambda rows: rows[: len(rows) // 2])
                return reply

            proxy.requests.clear()
            proxy.fault = end_early
            try:
                found = Counter(Archive(proxy.url).at("2020").triples(pattern))
            except SourceError as error:
                found = str(error)
            assert "its row cap or its time limit" in found or found == Counter(
                retitled().expected("2020").triples(pattern)
            )


class TestBlankNodes:
    OWN = (
        f'{A} <{EX.by}> _:x {G} .\n_:x <{EX.name}> "Ada" {G} .\n_:x <{EX.at}> _:y {G} .\n'
        f'_:y <{EX.name}> "Home" {G} .\n'
    )
    OTHERS = "".join(
        f'<{EX}s{n}> <{EX.by}> _:n{n} {G} .\n_:n{n} <{EX.name}> "other" {G} .\n' for n in range(20)
    )

    def test_those_of_one_entity_are_read_without_the_others(self, server, proxy_to):
        proxy = proxy_to(server.load(retitled().nquads() + self.OWN + self.OTHERS))
        replies = []
        proxy.fault = lambda _, forward: replies.append(forward()) or replies[-1]
        past = Archive(proxy.url).at("2020")
        author = past.value(EX.a, EX.by)
        assert past.value(author, EX.name) == Literal("Ada")
        assert past.value(past.value(author, EX.at), EX.name) == Literal("Home")
        assert not any(b'"other"' in reply.body for reply in replies)

        # A node is the same however it was found.
        assert past.value(None, EX.name, Literal("Ada")) == author
        assert past.value(None, EX.by, author) == EX.a

    def test_a_node_is_still_read_after_the_link_to_it_is_removed(self, server):
        past = Archive(server.load(retitled().nquads() + self.OWN), cache_size=0).at("2020")
        author = past.value(EX.a, EX.by)
        link = f"{A} <{EX.by}> ?x"
        server.update(
            f"DELETE WHERE {{ {f'GRAPH {G} {{ {link} }}' if getattr(server, 'quads', True) else link} }}"
        )
        assert past.value(author, EX.name) == Literal("Ada")

    def test_a_list_that_is_longer_than_any_route(self, server):
        truth = rdflib.Graph().parse(data=f"<{EX.list}> <{EX.p}> ({' '.join(map(str, range(40)))}) .")
        nquads = truth.serialize(format="nt").replace(" .\n", f" {G} .\n")
        past = Archive(server.load(retitled().nquads() + nquads)).at("2020")
        assert isomorphic(past.cbd(EX.list), truth)


def test_triples_that_blazegraph_infers_are_no_part_of_the_past(blazegraph_server):
    history = History().commit(
        "2020", add=[(EX.Book, RDFS.subClassOf, EX.Work), (EX.a, EX.title, Literal("v1"))]
    )
    history.commit("2021", add=[(EX.a, RDF.type, EX.Book)])
    url = blazegraph_server.dataset(quads=False, infers=True).load(history)
    assert (EX.a, RDF.type, EX.Work) in rdflib.Graph(Endpoint(url), rdflib.graph.DATASET_DEFAULT_GRAPH_ID)
    for when in history.times:
        for pattern in [(EX.a, None, None), (None, RDF.type, None), (None, None, None)]:
            assert_same(Archive(url).at(when), history.expected(when), pattern)


class TestServersThatAreNotRun:
    """Oxigraph stands in for these, behind their signs. That shows what we send, and not how they answer."""

    @pytest.fixture
    def as_qlever(self, union, proxy_to):
        def respell(rows):
            for row in rows:
                if "double" in row:
                    row["integer"]["datatype"], row["double"]["datatype"] = XSD.int, XSD.decimal
            return rows

        proxy = proxy_to(union.url)
        proxy.fault = lambda _, forward: rewritten(forward(), respell)
        return proxy

    def test_qlever_is_sent_no_exists(self, union, as_qlever, tmp_path):
        union.load(retitled())
        assert dialect_at(as_qlever.url).name == "qlever"
        for options in ({}, {"index": tmp_path / "index.db"}):
            archive = Archive(as_qlever.url, **options)
            for pattern in patterns(every_triple(retitled())):
                assert_same(archive.at("2020"), retitled().expected("2020"), pattern)
            assert quads(archive.dataset("2021")) == quads(retitled().expected_dataset("2021"))
            assert (len(archive.commits()), len(archive.history(EX.a)), list(archive.check())) == (3, 2, [])
        assert not any("EXISTS" in request.query for request in as_qlever.requests)

    def test_qlevers_search_follows_the_links_from_a_snapshot_to_its_terms(self, union, as_qlever):
        has_word = "<http://qlever.cs.uni-freiburg.de/builtin-functions/has-word>"
        links = "".join(
            f'<{entity}/prov/se/2> {has_word} "predicate|{EX.title}" <{entity}/prov/> .\n'
            for entity in (EX.a, EX.b)
        )
        union.load(retitled().nquads() + links)
        source = Endpoint(as_qlever.url, text_search="qlever")
        assert titles(Archive(source).at("2020")) == THEN
        assert any(has_word in sent.query and sent.filters_updates for sent in as_qlever.requests)
        union.load(retitled())
        with pytest.warns(HistoryWarning, match="every update is scanned instead"):
            assert titles(Archive(source).at("2020")) == THEN

    def test_qlevers_search_finds_a_commit_that_came_after_its_index_was_built(self, union, as_qlever):
        has_word = "<http://qlever.cs.uni-freiburg.de/builtin-functions/has-word>"
        history = retitled()
        links = "".join(
            f'<{entity}/prov/se/2> {has_word} "predicate|{EX.title}" <{entity}/prov/> .\n'
            for entity in (EX.a, EX.b)
        )
        late = (EX.late, EX.title, Literal("late"), EX.g)
        held = Held(lines_of(history.commit("2023", add=[late])) | set(links.splitlines()), server=union)
        archive = Archive(Endpoint(as_qlever.url, text_search="qlever"), cache_size=0)
        assert titles(archive.at("2023")) == ["late", "v2"]
        held.become(lines_of(history.commit("2024", remove=[late])) | set(links.splitlines()))
        assert titles(archive.at("2023")) == ["late", "v2"]

    def test_qlever_is_sent_no_form_if_the_url_has_parameters(self, union, as_qlever):
        respell = as_qlever.fault

        def refuse_a_form(request, forward):
            if "form" in request.headers["Content-Type"]:
                return Reply(400, b"URL-encoded POST requests must not contain query parameters in the URL.")
            return respell(request, forward)

        union.load(retitled())
        as_qlever.fault = refuse_a_form
        assert titles(Archive(as_qlever.url + "?access-token=s3cret").at("2020")) == THEN
        assert sum("form" in request.headers["Content-Type"] for request in as_qlever.requests) == 1
        assert all("access-token=s3cret" in request.path for request in as_qlever.requests)

    def test_graphdb_is_asked_to_leave_out_inferred_triples(self, union, proxy_to):
        """Only the request that recognizes it goes without, and the entity that came with that is read again."""
        inferred = {"p": {"type": "uri", "value": EX.title}, "o": {"type": "literal", "value": "inferred"}}

        def as_graphdb(request, forward):
            reply = forward()
            document = json.loads(reply.body)
            for row in document["results"]["bindings"]:
                row.pop("double", None)
            if request.form.get("infer") != "false":
                document["results"]["bindings"].insert(0, inferred)
            return Reply(
                body=json.dumps(document).encode(), headers={"Server": "GraphDB/10.8.9 RDF4J/4.3.15"}
            )

        proxy = proxy_to(union.load(retitled()))
        proxy.fault = as_graphdb
        assert list(Archive(proxy.url).at("2020").objects(EX.a, EX.title)) == [Literal("v1")]
