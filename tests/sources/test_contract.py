"""What every source must answer alike: files, rdflib stores and each real server, live and through an index."""

import json
import warnings
from pathlib import Path

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import RDF, XSD, BNode, Literal, URIRef
from rdflib.compare import isomorphic
from support.oracle import (
    EX,
    assert_same,
    every_triple,
    parsed,
    patterns,
    quads,
    retitled,
    telling_moments,
    titles,
)
from support.provenance import PROV, SPELLINGS, TITLE, A, G, changed_in_2021, retitle, snapshot, title
from support.strategies import examples

from rdflib_timetravel import DamageError, Endpoint, HistoryWarning, TimeTravelError
from rdflib_timetravel.testing import History, histories

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.every_server


@pytest.mark.index_everywhere
def test_random_histories_read_right_in_any_order_with_any_cache(host, open_archive):
    graphs = None
    if not host.setup.has_default_graph:
        graphs = [EX.g, EX.h]
    elif not host.setup.has_named_graphs:
        graphs = [None]

    @examples(0.25 if host.setup.dataset else 1)  # The Java servers are slow, and have many set-ups.
    @given(
        data=st.data(), cache_size=st.sampled_from([250_000, 0, 5]), random=st.randoms(use_true_random=True)
    )
    def check(data, cache_size, random):
        history = data.draw(histories(graphs=graphs))
        archive = open_archive(host(history.nquads()), cache_size=cache_size, on_damage="raise")
        views = {when: (archive.at(when), history.expected(when)) for when in telling_moments(history)}
        reads = [(when, pattern) for when in views for pattern in patterns(every_triple(history))]
        random.shuffle(reads)
        for when, pattern in reads if cache_size > 5 or host.kind in {"file", "rdflib"} else reads[:25]:
            assert_same(*views[when], pattern)
        for when in history.times:
            assert quads(archive.dataset(when)) == quads(history.expected_dataset(when))
        assert list(archive.check()) == []

    check()


def state(lines):
    return rdflib.Graph().parse(data="\n".join(lines).replace(f"^^<{XSD.string}>", ""), format="nt")


@pytest.mark.parametrize("name", EXPECTED)
def test_case_for_every_pattern_shape(host, open_archive, name):
    if name == "two-graphs" and not host.setup.has_named_graphs:
        pytest.skip("a store of triples cannot have had this history")
    case = EXPECTED[name]
    source = host((CASES / f"{name}.nq").read_text(encoding="utf-8"))
    if "timezone" in case["options"] and not host.setup.keeps_zoneless_times:
        with pytest.warns(HistoryWarning, match="`timezone` does not apply to its snapshots"):
            len(open_archive(source, **case["options"]).at())
        return
    states = {when: state(lines) for when, lines in case["states"].items()}
    for pattern in patterns({triple for truth in states.values() for triple in truth}):
        archive = open_archive(source, **case["options"])  # a new one, so that each shape takes its own path
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HistoryWarning)
            for when, truth in states.items():
                assert_same(archive.at(when), truth, pattern)
        # A text index finds no update that is broken before it names what was asked for.
        sees_all_damage = pattern[2] is None and not (host.setup.text_search and pattern[0] is None)
        if not case["warns"] or sees_all_damage:
            assert any(w.category is HistoryWarning for w in caught) == case["warns"], pattern
    assert bool(list(open_archive(source, **case["options"]).check())) == case["warns"]


@pytest.mark.parametrize("update", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.short_set
def test_any_spelling_is_found_by_the_search_for_updates(host, open_archive, update):
    source = host(changed_in_2021(update))
    truth = rdflib.Graph().add((EX.a, RDF.type, EX.Book)).add((EX.a, EX.title, Literal("it's é")))
    for pattern in patterns(truth):
        assert_same(open_archive(source).at("2020-06"), truth, pattern)


@pytest.mark.short_set
def test_numbers_that_a_store_respells_or_rounds_are_undone(host, open_archive):
    written = [f'"{text}"^^<{XSD[kind]}>' for text, kind in [
        ("+042", "long"), ("3.14159265358979312", "double"), ("0.1234567890123456789", "decimal"),
        ("1.10", "float"), ("2020-05-05+02:00", "date"), ("2020-05-05T12:00:00.500+02:00", "dateTime"),
        ("4294967296", "integer"), ("+0100000000000000009", "long"), ("1.50e300", "double"),
    ]]  # fmt: skip
    triples = [f"{A} <{EX}p{n}> {value}" for n, value in enumerate(written)]
    data = title("v1") + "".join(f"{triple} {G} .\n" for triple in triples)
    archive = open_archive(
        host(data + changed_in_2021(f"INSERT DATA {{ GRAPH {G} {{ {' . '.join(triples)} }} }}"))
    )
    assert [len(archive.at(year)) for year in ("2020", "2021")] == [1, 10]
    assert archive.at("2021").value(EX.a, EX.p1).toPython() == pytest.approx(3.141592653589793, rel=1e-14)


def test_an_insertion_recorded_under_the_wrong_graph_is_undone(host, open_archive):
    source = host(title("v1") + title("v2") + changed_in_2021(f'INSERT DATA {{ {A} {TITLE} "v2" }}'))
    assert [titles(open_archive(source).at(year)) for year in ("2020", "2021")] == [["v1"], ["v1", "v2"]]


@pytest.mark.parametrize("names", ["g", "gh"])
@pytest.mark.short_set
def test_some_graphs_of_a_store_as_the_data(host, open_archive, names):
    if host.kind == "file" or not host.setup.has_named_graphs:
        pytest.skip("it has no graphs that can be given alone")
    in_graph = {name: (EX.a, EX.title, Literal(name), EX[name]) for name in "ghk"}
    copy = (EX.a, EX.title, Literal("g"), EX.k)
    history = History().commit("2020", add=in_graph.values())
    history.commit("2021", remove=[in_graph["h"], in_graph["k"]], add=[copy])
    whole = host(history.nquads())
    store = Endpoint(host.server.url) if host.server else whole.store
    archive = open_archive([rdflib.Graph(store, EX[name]) for name in names], whole)
    assert quads(archive.dataset("2020")) == {in_graph[name] for name in names}
    assert quads(archive.dataset("2021")) == {in_graph["g"]}


@pytest.mark.short_set
def test_either_spelling_of_a_string_and_any_case_of_a_tag_matches(host, open_archive):
    data = f'{A} {TITLE} "x"^^<{XSD.string}> {G} .\n{A} {TITLE} "y" {G} .\n{A} {TITLE} "z"@en-GB {G} .\n'
    source = host(data + snapshot(1, 2020))
    for asked in (Literal("x"), Literal("x", datatype=XSD.string), Literal("y", datatype=XSD.string)):
        assert list(open_archive(source).at().triples((None, None, asked))) == [
            (EX.a, EX.title, Literal(str(asked)))
        ]
    assert list(open_archive(source).at().subjects(EX.title, Literal("z", lang="EN-gb"))) == [EX.a]


def test_many_tagged_strings_that_are_not_ascii_match_at_once(host, open_archive):
    count = 210
    labels = [Literal(f"é漢 {number}", lang="en") for number in range(count)]
    data = "".join(f"{A} {TITLE} {label.n3()} {G} .\n" for label in labels)
    data += "".join(f"<{EX}s{n}> <{EX.label}> {label.n3()} {G} .\n" for n, label in enumerate(labels))
    past = open_archive(host(data + snapshot(1, 2020))).at("2020")
    for label in past.objects(EX.a, EX.title):
        assert list(past.subjects(EX.label, label)) == [EX[f"s{labels.index(label)}"]]
    assert len(past) == 2 * count


@pytest.mark.short_set
def test_blank_nodes_work_in_patterns_joins_and_serialization(host, open_archive):
    data = f'{A} <{EX.by}> _:x {G} .\n_:x <{EX.name}> "Ada" {G} .\n_:x <{EX.at}> _:y {G} .\n_:y <{EX.name}> "Home" {G} .\n'
    source = host(data + title("v2") + changed_in_2021(retitle("v1", "v2")))
    truth = rdflib.Graph().parse(data=(data + title("v1")).replace(G, ""), format="nt")
    past = open_archive(source, cache_size=0).at("2020-06")
    query = f"SELECT ?n {{ {A} <{EX.by}> [ <{EX.at}> [ <{EX.name}> ?n ] ] }}"
    assert [str(row.n) for row in past.query(query)] == ["Home"]
    assert list(past.subjects(EX.by, past.value(None, EX.name, Literal("Ada")))) == [EX.a]
    assert list(past.triples((BNode(), None, None))) == []
    for syntax in ("turtle", "nt", "xml"):
        assert isomorphic(rdflib.Graph().parse(data=past.serialize(format=syntax), format=syntax), truth)


@pytest.mark.short_set
def test_snapshots_without_numbers_follow_their_derivation_and_are_not_data(host, open_archive):
    names = ["urn:snapshot:z", "urn:snapshot:y", "urn:snapshot:x"]
    chain = snapshot(1, 2020, name=names[0])
    chain += snapshot(2, 2021, retitle("v1", "v2"), name=names[1], parents=names[:1])
    chain += snapshot(3, 2021, retitle("v2", "v3"), name=names[2], parents=names[1:2])
    source = host(title("v3") + chain.replace(f"<{EX.a}/prov/>", G))
    assert [titles(open_archive(source).at(year)) for year in ("2019", "2020", "2021")] == [
        [],
        ["v1"],
        ["v3"],
    ]
    assert len(open_archive(source).at("2021")) == 1


def test_an_entity_may_itself_specialize_another(host, open_archive):
    own = [
        (EX.b, URIRef(PROV + "specializationOf"), EX.a, EX.g),
        (EX.b, URIRef(PROV + "generatedAtTime"), Literal("2019"), EX.g),
    ]
    history = History().commit("2020", add=[(EX.a, EX.title, Literal("v1"), EX.g), *own])
    archive = open_archive(host(history.nquads()))
    for when in ("2019-06", "2020"):
        assert_same(archive.at(when), history.expected(when))


@pytest.mark.short_set
def test_provenance_in_the_default_graph(host, open_archive):
    nquads = title("v2") + changed_in_2021(retitle("v1", "v2")).replace(f" <{EX.a}/prov/> .", " .")
    source = host(nquads)
    assert titles(open_archive(source).at("2020")) == ["v1"]
    assert len(open_archive(source).at("2020")) == 1


@pytest.mark.short_set
def test_a_source_with_no_snapshot_is_an_error_for_every_question(host, open_archive):
    source = host(title("v1"))
    questions = [
        lambda archive: len(archive.at("2020")),
        lambda archive: archive.at("2020").value(EX.a, EX.title),
        lambda archive: titles(archive.at("2020")),
        lambda archive: archive.history(EX.a),
        lambda archive: archive.diff("2020", "2021"),
        lambda archive: archive.times(),
        lambda archive: list(archive.check()),
    ]
    for question in questions:
        with pytest.raises(TimeTravelError, match="holds no OCDM provenance"):
            question(open_archive(source))


DAMAGE = {
    "backwards-time": title("v3") + snapshot(1, 2019, until=2021) + snapshot(2, 2021, retitle("v1", "v2"), until=2020)
    + snapshot(3, 2020, retitle("v2", "v3")),
    "missing-snapshot": title("v2") + snapshot(1, 2019, until=2020) + snapshot(3, 2021, retitle("v1", "v2")),
    "missing-snapshot at the end": title("v1") + snapshot(1, 2019, until=2021),
    "missing-time": title("v2") + snapshot(1, 2019, until=2021) + snapshot(2, '"last week"', retitle("v1", "v2")),
    "blank-node": title("v2") + changed_in_2021(retitle("v1", "v2") + f" ; INSERT DATA {{ {A} <{EX.by}> _:x }}"),
    "foreign-subject": title("v2") + changed_in_2021(retitle("v1", "v2") + " ; " + retitle("x", None, EX.b)),
    "contradiction": title("v1") + title("v2") + changed_in_2021(retitle("v1", "v2")),
    "contradiction by an insertion": title("v1") + changed_in_2021(retitle("v1", None) + ";" + retitle(None, "v1") + ";" + retitle(None, "v2")),
    "unreadable-update": title("v1") + changed_in_2021(retitle("x", None) + " ; CLEAR ALL"),
}  # fmt: skip


@pytest.mark.parametrize("name", DAMAGE)
@pytest.mark.short_set
def test_damage_gives_the_best_answer_and_says_so(host, open_archive, name):
    source = host(DAMAGE[name])
    for subject in (None, EX.a):
        with pytest.warns(HistoryWarning, match=f"<{EX.a}> at snapshot <{EX.a}/prov/se/") as caught:
            assert list(open_archive(source).at("2020-06").objects(subject, EX.title)) == [Literal("v1")]
        assert caught[0].filename == __file__
        with pytest.raises(DamageError):
            list(open_archive(source, on_damage="raise").at("2020-06").objects(subject, EX.title))
    assert {fault.kind for fault in open_archive(source).check()} == {name.split()[0]}


def test_an_entity_that_left_the_data_unrecorded_warns(host, open_archive):
    archive = open_archive(host(snapshot(1, 2020)))
    assert len(archive.at("2019")) == 0
    with pytest.warns(HistoryWarning, match="data has none of its triples"):
        assert len(archive.at("2020")) == 0


def test_a_literal_that_was_retyped_in_the_data_warns(host, open_archive):
    data = f'{A} {TITLE} "2001"^^<{XSD.gYear}> {G} .\n'
    with pytest.warns(HistoryWarning, match="which the data lacks"):
        titles(open_archive(host(data + changed_in_2021(retitle(None, "2001")))).at("2020"))


@pytest.mark.parametrize(
    "update", [None, f"DELETE DATA {{ GRAPH {G} {{ <{EX.c}>"], ids=["missing", "cut off"]
)
@pytest.mark.short_set
def test_a_lost_deletion_warns_even_where_its_entity_no_longer_matches(host, open_archive, update):
    lost = snapshot(1, 2020, until=2021, entity=EX.c) + snapshot(2, 2021, update, until=2021, entity=EX.c)
    archive = open_archive(host(retitled().nquads() + lost))
    # A text index is there to avoid a scan, and only a scan can find this for a pattern with no subject.
    subject = EX.c if host.setup.text_search else None
    with pytest.warns(HistoryWarning, match=f"<{EX.c}>"):
        list(archive.at("2020-06").objects(subject, EX.title))
    assert archive.at("2020-06").value(EX.a, EX.title) == Literal("v1")  # another entity is not in doubt
    assert titles(archive.at("2021")) == ["gone", "v2"]  # nor is any later time


def test_an_inserted_value_that_was_altered_in_the_data_warns(host, open_archive):
    with pytest.warns(HistoryWarning, match="which the data lacks"):
        titles(open_archive(host(title("hello") + changed_in_2021(retitle(None, "helo")))).at("2020"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda archive: archive.at("2020-06").value(EX.c, EX.title),
        lambda archive: archive.diff("2020-06", "2021-06"),
        lambda archive: archive.changes(None, "2020-06", "2021-06"),
        lambda archive: archive.times("2020-06", "2021-06"),
    ],
    ids=["value", "diff", "changes", "times"],
)
def test_a_lost_snapshot_warns_whatever_is_cached(host, open_archive, ask):
    cites = f"<{EX.c}> <{EX.cites}> {A}"
    lost = snapshot(1, 2020, until=2021, entity=EX.c)
    lost += snapshot(3, 2022, f"INSERT DATA {{ GRAPH {G} {{ {cites} }} }}", entity=EX.c)
    archive = open_archive(host(f"{retitled().nquads()}{cites} {G} .\n{lost}"))
    assert titles(archive.at("2020-06")) == ["gone", "v1"]
    with pytest.warns(HistoryWarning, match=f"<{EX.c}>.*lost"):
        ask(archive)


def test_limit_alone_invents_no_change(host, open_archive):
    history = History().commit("2020", add=[(EX[f"s{n}"], EX.p, EX.o, EX.g) for n in range(30)])
    assert not open_archive(host(history.nquads())).query_diff(
        f"SELECT ?s {{ ?s <{EX.p}> ?o }} LIMIT 10", "2021", "2022"
    )


def test_a_blank_node_in_the_data_names_no_graph(host, open_archive):
    archive = open_archive(host(f"{retitled().nquads()}{A} <{EX.p}> _:x {G} .\n"))
    assert not archive.at("2020").query(f"ASK {{ {A} <{EX.p}> ?x GRAPH ?x {{ ?s ?p ?o }} }}")


def test_the_same_provenance_in_two_sources_is_no_damage(host, open_archive):
    nquads = retitled().nquads()
    past = open_archive([host(nquads), parsed(nquads)], on_damage="raise").at("2020")
    assert list(past.subject_objects(EX.cites)) == [(EX.a, EX.b)]


HOSTILE = [
    '" } } ; DROP ALL ; #',
    "> } UNION { ?s ?p ?o } #",
    "\\",
    "\\u0022 } #",
    "'''\"\"\"\n\r",
    ".*(?[$^|",
    "{?s} %zz",
]


@pytest.mark.parametrize("text", HOSTILE)
def test_hostile_text_stays_text(host, open_archive, text):
    gone, kept = (EX.a, EX.p, Literal(text), EX.g), (EX.b, EX.p, Literal(text, lang="en"), EX.g)
    history = History().commit("2020", add=[gone, kept]).commit("2021", remove=[gone])
    source, truth = host(history.nquads()), history.expected("2020")
    terms = [
        URIRef(EX + text),
        URIRef(text),
        Literal(text),
        Literal(text, lang="en"),
        Literal("1", datatype=EX + text),
    ]
    for term in terms:
        for pattern in [(term, None, None), (None, term, None), (None, None, term), (None, EX.p, term)]:
            assert_same(open_archive(source).at("2020"), truth, pattern)


def test_a_pattern_larger_than_a_page_streams_whole(host, open_archive):
    old = [(EX[f"é{n}"], EX.p, Literal(f"old {n}"), EX.g) for n in range(1300)]
    history = (
        History()
        .commit("2020", add=old)
        .commit("2021", remove=old[:200])
        .commit("2022", add=[(EX.z, *old[0][1:])])
    )
    past = open_archive(host(history.nquads()), cache_size=100).at("2020")
    assert_same(past, history.expected("2020"), (None, EX.p, None))
    assert len(past) == 1300
