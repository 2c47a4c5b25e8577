"""What each of the recorder's calls does, and what it refuses."""

import gzip
import itertools
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyoxigraph
import pytest
import rdflib
from rdflib import XSD, BNode, Literal
from rdflib.compare import isomorphic
from support.oracle import EX
from support.proxy import Proxy, Reply
from support.recording import AGENT, FILES, PREFIXES, SERVERS, answer, block, is_long, places
from support.reference import node, nodes
from support.spelled import DEFAULT, TICK, A, B, G, P, Q, Quad, iri, nquads, typed

from rdflib_timetravel import (
    Archive,
    ConflictError,
    DamageError,
    Endpoint,
    Recorder,
    SourceError,
    UsageError,
    convert,
)
from rdflib_timetravel._recorder import committing
from rdflib_timetravel._sources.sparql.dialects import fuseki
from rdflib_timetravel.testing import History

CASES = Path(__file__).parents[1] / "cases"
EVERYWHERE = ["file", "dataset", *SERVERS]
AWKWARD = "\" } ; DROP ALL ; INSERT DATA { <a:a> <a:b> ''' \\u0022 \\ \r\n\t\x0b\x7f é漢😀 %s {0} &x=+"


def update(place, text, **options):
    return place.recorder().update(PREFIXES + text, **options)


# Edits.


@places("file")
def test_an_edit_sees_its_own_changes_and_gives_its_commit(place):
    update(place, 'INSERT DATA { :a :p "old" ; :q :b . GRAPH :g { :b :p "named" } }')
    edit = place.recorder().edit("Retitle", source=EX.catalogue)
    with edit as graph:
        graph.set((EX.a, EX.p, Literal("new")))
        graph.remove((EX.b, None, None))
        rdflib.Dataset(graph.store).graph(EX.h).add((EX.c, EX.p, Literal(0)))
        assert set(graph.subject_objects(EX.p)) == {(EX.a, Literal("new")), (EX.c, Literal(0))}
        assert [row.s for row in graph.query("SELECT ?s { ?s ?p 0 }")] == [EX.c]
        assert len(graph) == 3
    assert edit.commit.delta.added == {(EX.a, EX.p, Literal("new"), None), (EX.c, EX.p, Literal(0), EX.h)}
    *_, listed = place.archive().commits()
    for field in ("id", "time", "agents", "sources", "description", "entities", "delta"):
        assert getattr(edit.commit, field) == getattr(listed, field)
    with pytest.raises(UsageError, match="this edit has ended"):
        graph.add((EX.a, EX.p, EX.late))


@places("file", "virtuoso")
def test_with_no_graph_given_an_edit_keeps_an_entity_where_it_is(place):
    update(place, "INSERT DATA { GRAPH :g { :a :p 1 . :b :q 1 } GRAPH :h { :b :p 1 } }")
    edit = place.recorder(graph=None).edit()
    with edit as graph:
        graph.set((EX.b, EX.p, Literal(2)))
        graph.parse(data=f"{A} {Q} [ {P} [ {P} 3 ] ] .")
    added = [(subject, name) for subject, _, _, name in edit.commit.delta.added]
    assert {(EX.a, EX.g), (EX.b, EX.h)} < set(added)
    assert sorted(name for _, name in added) == [EX.g, EX.g, EX.g, EX.h]


@places("file")
def test_a_triple_that_an_edit_adds_twice_still_joins_its_entity(place):
    update(place, "INSERT DATA { GRAPH :g { :a :q :a } }")
    with place.recorder().edit() as graph:
        graph.set((EX.a, EX.p, EX.b))
        graph.set((EX.a, EX.p, EX.b))
    assert place.data() == {Quad(A, Q, A, G), Quad(A, P, B, G)}


@places("file")
def test_a_stored_triple_that_an_edit_adds_and_removes_is_gone(place):
    update(place, "INSERT DATA { :a :p :b ; :q :a }")
    with place.recorder().edit() as graph:
        graph.add((EX.a, EX.p, EX.b))
        graph.remove((EX.a, EX.p, EX.b))
    assert place.data() == {Quad(A, Q, A, DEFAULT)}


@places("file")
@pytest.mark.parametrize("syntax", ["nquads", "trig", "turtle"])
def test_parsing_into_an_edit_only_adds(place, syntax):
    update(place, "INSERT DATA { :a :p 1 . GRAPH :g { :a :p 2 } }")
    before = place.data()
    with place.recorder().edit() as graph:
        graph.parse(data=f"{B} {P} {A} .", format=syntax)
    assert place.data() == before | {Quad(B, P, A, DEFAULT)}


@places("file", "oxigraph")
def test_an_edit_that_fails_or_changes_nothing_writes_nothing(place):
    update(place, 'INSERT DATA { GRAPH :g { :a :p "2020-01-01T00:00:00Z"^^xsd:dateTime } }')
    before = place.everything()

    def fail():
        with place.recorder().edit() as graph:
            graph.add((EX.a, EX.q, EX.b))
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    edit = place.recorder().edit()
    with edit as graph:
        graph.set((EX.a, EX.p, Literal(datetime(2020, 1, 1, tzinfo=UTC))))
        graph.add((EX.b, EX.p, EX.c))
        graph.remove((EX.b, EX.p, EX.c))
    assert edit.commit is None
    assert place.everything() == before


@places("file", "dataset", "oxigraph")
def test_a_conflict_names_the_entity(place):
    update(place, "INSERT DATA { :a :p 1 . :b :p 1 . :c :p 1 }")

    def race():
        with place.recorder().edit() as graph:
            graph.value(EX.c, EX.p)
            graph.set((EX.a, EX.p, Literal(2)))
            graph.set((EX.b, EX.p, Literal(2)))
            update(place, "INSERT DATA { :b :q 5 . :c :q 5 }")

    with pytest.raises(ConflictError, match=f"<{EX.b}>") as raised:
        race()
    assert raised.value.entities == (EX.b,)
    assert len(place.archive().commits()) == 2


@places("oxigraph")
def test_an_edit_reads_only_what_it_touches_and_in_batches(place, proxy_to):
    update(place, "INSERT DATA {" + " ".join(f':e{n} :p {n} ; :q "text {n}" .' for n in range(300)) + "}")
    (server,) = place.servers
    proxy = proxy_to(server.url)
    replies = []
    proxy.fault = lambda _, forward: replies.append(forward()) or replies[-1]
    recorder = Recorder(Endpoint(proxy.url, update_url=server.update_url))
    recorder.update(PREFIXES + "DELETE WHERE { GRAPH ?g { :e7 ?p ?o } } ; DELETE WHERE { :e7 ?p ?o }")
    assert not any(b"text 123" in reply.body for reply in replies)
    replies.clear()
    commit = recorder.update(PREFIXES + "DELETE { ?s :q ?text } WHERE { ?s :p ?n ; :q ?text }")
    assert len(commit.entities) == 299
    assert len(replies) < 20


# Blank nodes.

NESTED = '@prefix : <https://example.org/> . :a :author [ :name "Frank" ; :awards ( :hugo :nebula ) ] .'


@places("file")
def test_blank_nodes_get_the_converters_names(place, tmp_path):
    original = rdflib.Graph().parse(data=NESTED)
    convert([("2020", original)], tmp_path / "converted.nq")
    with place.recorder().edit() as graph:
        for triple in original:
            graph.add(triple)
    assert answer(place.archive()) == answer(Archive(tmp_path / "converted.nq"))
    assert isomorphic(place.archive().at().de_skolemize(), original)
    assert place.recorder().replace(rdflib.Graph().parse(data=NESTED)) is None


@places("file")
def test_a_new_blank_node_never_takes_the_name_of_an_old_one(place):
    update(place, 'INSERT DATA { :a :author [ :name "X" ] }')
    update(place, 'DELETE { ?n :name "X" } INSERT { ?n :name "Y" } WHERE { ?n :name "X" }')
    update(place, 'INSERT DATA { :a :author [ :name "X" ] }')
    now = place.archive().at()
    assert sorted(str(now.value(author, EX.name)) for author in now.objects(EX.a, EX.author)) == ["X", "Y"]


@places("file")
def test_a_restoration_takes_in_the_blank_nodes_of_its_entity(place):
    recorder = place.recorder()
    first = recorder.replace(rdflib.Graph().parse(data=NESTED))
    original = place.data()
    recorder.replace(rdflib.Graph().parse(data=NESTED.replace("Frank", "Brian")))
    recorder.restore(EX.a, first)
    assert place.data() == original


@places("file", "oxigraph")
def test_the_stores_own_blank_nodes_can_stay_but_not_change(place):
    place.load(f'{A} {P} _:x .\n_:x {Q} "inner" .\n{A} {Q} "old" .\n')
    recorder = place.recorder()
    with recorder.edit() as graph:
        graph.set((EX.a, EX.q, Literal("new")))
    copy = rdflib.Graph().parse(data=f'{A} {P} [ {Q} "inner" ] ; {Q} "newer" .')
    assert len(recorder.replace(copy).delta.added) == 1
    for change in ("DELETE WHERE { :a :p ?x }", "INSERT { ?x :p 1 } WHERE { :a :p ?x }"):
        with pytest.raises(UsageError, match="store's own blank nodes"):
            update(place, change)
    assert isinstance(place.archive().at("2000").value(EX.a, EX.p), BNode)
    assert list(place.archive().check()) == []


# Updates.

START = f"{A} {P} {B} .\n{B} {P} {A} .\n{A} {Q} {typed(1, 'integer')} {G} .\n{B} {Q} {typed(2, 'integer')} {iri('h')} .\n"


@places("file")
@pytest.mark.parametrize(
    "text",
    [
        "DELETE { ?s :p ?o } INSERT { ?o :p ?s . ?s :q ?o } WHERE { ?s :p ?o }",
        "DELETE { GRAPH ?g { ?s :q ?n } } INSERT { GRAPH ?g { ?s :q ?m } } WHERE { GRAPH ?g { ?s :q ?n } BIND(?n + 1 AS ?m) }",
        "WITH :g DELETE { ?s ?p ?o } INSERT { ?s :p ?o } WHERE { ?s ?p ?o }",
        "INSERT { ?s :r ?o } USING :g USING :h USING :absent WHERE { ?s ?p ?o }",
        "INSERT { ?s :r ?g } USING NAMED :h WHERE { GRAPH ?g { ?s ?p ?o } }",
        "INSERT { ?s :r ?n . ?n :r ?s } WHERE { ?s :p ?o OPTIONAL { GRAPH :g { ?s :q ?n } } }",
        "DELETE { ?s :p ?o } WHERE { ?s :p ?o FILTER NOT EXISTS { GRAPH ?g { ?s :q 1 } } }",
        "INSERT { :a :r ?n } WHERE { SELECT (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } }",
        "INSERT { :a :r ?o } WHERE { :a :p+ ?o }",
        "DELETE WHERE { ?s :p ?o . GRAPH ?g { ?s :q 2 } }",
        "INSERT DATA { :c :p 1 } ; DELETE WHERE { :c ?p ?o } ; INSERT { :c :q ?o } WHERE { :a :p ?o }",
        "INSERT DATA { :a :q 1 } ; DELETE DATA { :a :q 1 }",
        "INSERT { :a :r 'a\tb', 'c'@EN, -1.5 } WHERE { } # the end",
        "PREFIX e: <https://example.org/> BASE <https://example.org/> INSERT { e:a :r <b> } WHERE { }",
        "INSERT { :a :r ?x } WHERE { VALUES ?n { -1.5 2.25 } BIND(?n -0.25 AS ?x) FILTER(?x<1.5) }",
        "INSERT { :service :load 'SERVICE'@load } WHERE { ?load :p ?service } # LOAD",
        "CLEAR DEFAULT",
        "DROP NAMED",
        "DROP SILENT ALL ; INSERT DATA { :a :p :b }",
        "CREATE GRAPH :new ; COPY :g TO :h",
        "MOVE DEFAULT TO :g",
        "ADD :g TO GRAPH :h",
    ],
)
def test_an_update_does_what_oxigraph_does(place, text):
    place.load(START)
    store = pyoxigraph.Store()
    store.load(START, pyoxigraph.RdfFormat.N_QUADS)
    store.update(PREFIXES + text)
    update(place, text)
    assert sorted(nquads(place.data()).replace("  ", " ").splitlines()) == sorted(
        f"{quad} ." for quad in store
    )


@places("file")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("LOAD <file:///no/such/file.ttl>", "LOAD is refused"),
        ("INSERT { :a :p ?o } WHERE { SERVICE <urn:example:service> { ?s ?p ?o } }", "SERVICE is refused"),
        (
            "INSERT { :a :p 1 } WHERE { FILTER EXISTS { SERVICE SILENT <urn:example:service> { ?s ?p ?o } } }",
            "SERVICE",
        ),
        ("INSERT DATA { GRAPH <https://example.org/a/prov/> { :a :p 1 } }", "is provenance"),
        ("INSERT DATA { <https://example.org/a/prov/se/1> :p 1 }", "is provenance"),
        ("DELETE WHERE { GRAPH <https://example.org/a/prov/> { ?s ?p ?o } }", "is provenance"),
        ("DROP GRAPH <https://example.org/a/prov/>", "is provenance"),
        (
            "INSERT { GRAPH ?g { :a :p 1 } } WHERE { BIND(IRI('https://example.org/a/prov/') AS ?g) }",
            "is provenance",
        ),
        ("DELETE DATA { :a :p [] }", "no blank node"),
        ("INSERT DATA { :a :p ?x }", "no variables"),
        ("INSERT DATA { :a :p <relative> }", "not a valid absolute IRI"),
        ("INSERT DATA { :a no:p 1 }", "prefix 'no:' is not declared"),
        ("SELECT * { ?s ?p ?o }", "cannot parse the update"),
    ],
)
def test_a_refused_update_writes_nothing(place, text, cause):
    update(place, "INSERT DATA { :a :p :b }")
    before = place.everything()
    with pytest.raises(UsageError, match=cause):
        update(place, "INSERT DATA { :z :p 1 } ; " + text)
    assert place.everything() == before


# Spellings.


@places("file")
def test_a_file_keeps_its_spellings_through_every_call(place):
    values = [typed("01", "integer"), typed("1", "integer"), typed("2020-01-01+02:00", "date")]
    first = update(place, f"INSERT DATA {{ :a :p {', '.join(values)} }}")
    original = place.data()
    assert {quad.object for quad in original} == set(values)
    recorder = place.recorder()
    recorder.revert(update(place, "DELETE WHERE { :a :p ?o }"))
    assert place.data() == original
    update(place, f"DELETE DATA {{ :a :p {values[0]} }}")
    recorder.restore(EX.a, first)
    assert place.data() == original
    update(place, "INSERT { :c :p 1.50, -1e0, .5, :x1.5 } WHERE { }")
    numbers = {typed("1.50", "decimal"), typed("-1e0", "double"), typed(".5", "decimal"), iri("x1.5")}
    assert {quad.object for quad in place.data() - original} == numbers
    update(place, "DELETE WHERE { :c :p ?o }")
    update(place, f"INSERT {{ :b :p ?o ; :q {values[2]} }} WHERE {{ :a :p ?o FILTER(!isNumeric(?o)) }}")
    assert place.data() - original == {Quad(B, P, values[2], DEFAULT), Quad(B, Q, values[2], DEFAULT)}
    assert recorder.replace(place.archive().dataset()) is None


@places("oxigraph", "virtuoso", "fuseki_tdb2")
def test_the_update_says_what_the_server_stored(place):
    update(place, "INSERT DATA { :a :p :b }")
    update(place, f"INSERT DATA {{ :a :q {typed('+01', 'integer')} }}")
    (text,) = [quad.object for quad in place.everything() if "hasUpdateQuery" in quad.predicate]
    (stored,) = [quad.object for quad in place.data() if quad.predicate == Q]
    assert stored.replace('"', '\\"') in text
    assert update(place, f"INSERT DATA {{ :a :q {typed('+01', 'integer')} }}") is None


TYPED_VALUES = [
    *[typed("1", name) for name in ("integer", "long", "int", "decimal", "double", "float", "boolean")],
    *[typed("0", name) for name in ("integer", "int", "double", "boolean")],
    typed("0.30000000000000004", "double"),
    typed("12345678901234567890", "integer"),
    typed("9.90", "decimal"),
    typed("12:00:00", "time"),
    typed("0", "positiveInteger"),
    typed("2021", "gYear"),
    typed("--01", "gMonth"),
    typed("2021-02-30", "date"),
    typed("2020-01-01T00:00:00.5+02:00", "dateTime"),
    typed("https://example.org/", "anyURI"),
    typed("x", "string"),
    typed("a < b", "string"),
    '"x"@en-GB',
    '"` ) } #"^^<https://example.org/datatype>',
    f'"<a/>"^^<{rdflib.RDF.XMLLiteral}>',
    '"POINT(1 2)"^^<http://www.opengis.net/ont/geosparql#wktLiteral>',
]


@places("oxigraph", "virtuoso", "fuseki_tdb2", "blazegraph")
def test_a_value_is_written_as_the_server_would_load_it_and_can_be_deleted(place):
    quads = {Quad(iri(number), P, value, G) for number, value in enumerate(TYPED_VALUES)}
    place.load(nquads(quads))
    loaded = place.data()
    recorder = place.recorder()
    deletion = recorder.update("CLEAR ALL")
    assert place.data() == set()
    insertion = recorder.update(f"INSERT DATA {{ {block(quads)} }}")
    assert place.data() == loaded
    assert insertion.delta.added == deletion.delta.removed == answer(place.archive())
    recorder.revert(insertion)
    assert place.data() == set()
    recorder.revert(deletion)
    assert place.data() == loaded
    assert list(place.archive().check()) == []


@places("union", "fuseki_tdb2_union", "blazegraph")
def test_a_deletion_from_the_default_graph_leaves_the_named_graphs_alone(place):
    place.load(f"{A} {P} {B} .\n{A} {P} {B} {G} .\n")
    update(place, "DELETE DATA { :a :p :b }")
    assert place.data() == {Quad(A, P, B, G)}


@places("file", "dataset", "oxigraph")
def test_a_duration_that_rdflib_cannot_spell(place):
    commit = update(place, f"INSERT DATA {{ :a :p {typed('-P1Y1D', 'duration')} }}")
    assert [str(value) for value in place.archive().at(commit).objects()] == ["-P1Y1D"]
    update(place, "DELETE WHERE { :a :p ?o }")
    assert place.data() == set()


@places("fuseki_tdb2")
def test_a_commit_is_taken_back_if_the_server_keeps_what_it_should_delete(place, monkeypatch):
    """TDB2 shows 9.90 as 9.9, but does not delete it by that spelling. Here the recorder does not know so."""
    monkeypatch.setattr(fuseki._Tdb2Updates, "hidden_spellings", lambda *_: [])
    place.load(f"{A} {P} {typed('9.90', 'decimal')} .\n{A} {Q} {B} .\n")
    before = place.everything()
    with pytest.raises(SourceError, match="does not delete .*decimal.*nothing was written"):
        update(place, "CLEAR ALL")
    assert place.everything() == before


@places("virtuoso")
def test_a_value_that_no_update_can_change_is_refused(place):
    place.load(f"{A} {P} {typed('P1D', 'duration')} {G} .\n")
    before = place.everything()
    for text in ("CLEAR ALL", f"INSERT DATA {{ :b :p {typed('P2D', 'duration')} }}"):
        with pytest.raises(UsageError, match="no SPARQL Update can insert or delete"):
            update(place, text)
    assert place.everything() == before


@places(*EVERYWHERE)
def test_text_stays_text(place):
    recorder = place.recorder(agent="https://example.org/o'brien?a=%22#é")
    for value in (AWKWARD, AWKWARD * 2):
        edit = recorder.edit(AWKWARD)
        with edit as graph:
            graph.set((EX.a, EX.p, Literal(value)))
    recorder.revert(edit.commit)
    archive = place.archive()
    assert [str(version.graph.value(EX.a, EX.p)) for version in archive.history(EX.a)] == [
        AWKWARD,
        AWKWARD * 2,
        AWKWARD,
    ]
    assert archive.commits()[1].description == AWKWARD
    assert archive.commits()[1].agents == (EX["o'brien?a=%22#é"],)
    assert len(place.data()) == 1


# Copies.


@places("file", "oxigraph")
def test_nightly_dumps_become_a_history(place, tmp_path):
    recorder = place.recorder()
    for day, title in ((1, "Dun"), (2, "Dune"), (3, "Dune")):
        dump = tmp_path / f"{day}.ttl"
        dump.write_text(f'{A} {P} "{title}" ; {Q} [ {P} 1.50 ] .')
        commit = recorder.replace(dump, when=f"2020-01-0{day}")
    assert commit is None
    assert place.archive().times() == [datetime(2020, 1, day, tzinfo=UTC) for day in (1, 2)]
    before = place.everything()
    (tmp_path / "cut.ttl").write_text(f'{A} {P} "Dune" ; {Q}')
    (tmp_path / "blank.ttl").write_text("\n")
    for copy, options, error, cause in [
        (rdflib.Graph(), {}, UsageError, "the copy is empty"),
        (tmp_path / "blank.ttl", {}, (UsageError, SourceError), "empty"),
        (tmp_path / "cut.ttl", {}, SourceError, "cut.ttl"),
        (tmp_path / "1.ttl", {"when": "2020-01-02"}, UsageError, "was changed at 2020-01-02"),
        (tmp_path / "1.ttl", {"when": "2999"}, UsageError, "in the future"),
    ]:
        with pytest.raises(error, match=cause):
            recorder.replace(copy, **options)
    assert place.everything() == before
    recorder.replace(rdflib.Graph(), allow_empty=True)
    assert place.data() == set()


@places("file")
def test_a_copy_can_be_an_endpoint_with_a_history_of_its_own(place, oxigraph):
    history = History().commit("2020", [(EX.a, EX.p, Literal(n), EX.g) for n in range(3)])
    place.recorder().replace(oxigraph.load(history))
    assert answer(place.archive()) == answer(history.archive())
    assert len(place.archive().commits()) == 1


@places("oxigraph", "two oxigraphs")
def test_a_commit_of_more_entities_than_a_batch(place, tmp_path):
    (tmp_path / "copy.nt").write_text("".join(f'{iri(n)} {P} "{n}" .\n' for n in range(1100)))
    commit = place.recorder().replace(tmp_path / "copy.nt")
    assert len(commit.delta.added) == len(commit.entities) == len(place.archive().at()) == 1100


@places("virtuoso")
@pytest.mark.skipif(not is_long(), reason="it is slow, and runs under the long profile")
def test_a_commit_of_few_quads_that_is_too_long_for_one_request(place):
    quads = {Quad(iri(number), P, f'"{"x" * 1_000_000}"', G) for number in range(11)}
    update(place, f"INSERT DATA {{ {block(quads)} }}")
    assert place.data() == quads


# Times and chains.


@places("file", "oxigraph")
def test_times_go_forwards_whatever_the_clock_does(place, monkeypatch):
    commits = [update(place, "INSERT DATA { :a :p 0 }")]
    stopped = int((commits[0].time - timedelta(days=1)).timestamp() * 1e6)
    monkeypatch.setattr(committing, "now", lambda: stopped)
    commits += [update(place, f"INSERT DATA {{ :a :p {n} }}") for n in (1, 2)]
    assert [commit.time for commit in commits] == [commits[0].time + n * TICK for n in range(3)]
    assert [len(place.archive().at(commit)) for commit in commits] == [1, 2, 3]


@places("oxigraph")
@pytest.mark.parametrize("length", [1, 3, 4, 5, 6, 36, 99, 100, 101, 317])
def test_the_end_of_a_chain_is_found_at_any_length(place, length):
    history = History()
    for n in range(length):
        history.commit(datetime(2020, 1, 1, tzinfo=UTC) + n * TICK, [(EX.a, EX.p, Literal(n))])
    place.load(history.nquads())
    update(place, "INSERT DATA { :a :q 1 }")
    assert place.archive().history(EX.a)[-1].snapshot == EX[f"a/prov/se/{length + 1}"]
    assert list(place.archive().check()) == []


@places("file")
@pytest.mark.parametrize("lost", [1, 2, 4, 5, 6])
def test_a_gap_in_a_chain_is_neither_filled_nor_hidden(place, lost):
    history = History()
    for n in range(6):
        history.commit(f"202{n}", [(EX.a, EX.p, Literal(n))])
    lines = history.nquads().splitlines(keepends=True)
    place.load("".join(line for line in lines if not line.startswith(f"<{EX.a}/prov/se/{lost}>")))
    faults = [fault.kind for fault in place.archive().check()]
    commit = update(place, "INSERT DATA { :a :q 1 }")
    assert any(
        quad.subject == f"<{EX.a}/prov/se/7>" and commit.time.isoformat()[:19] in quad.object
        for quad in place.everything()
    )
    assert [fault.kind for fault in place.archive().check()] == faults != []


@places("file")
def test_a_past_that_is_in_doubt_is_not_restored(place):
    place.load((CASES / "missing-update.nq").read_text())
    (fault,) = place.archive().check()
    with pytest.raises(DamageError, match="nothing was written"):
        place.recorder().restore(fault.entity, place.archive().times()[0])


@places("file")
def test_a_revert_is_refused_if_it_is_contradicted_or_foreign(place):
    update(place, "INSERT DATA { :a :p 1 }")
    second = update(place, "DELETE DATA { :a :p 1 } ; INSERT DATA { :a :p 2 }")
    update(place, "DELETE DATA { :a :p 2 } ; INSERT DATA { :a :p 3 }")
    with pytest.raises(ConflictError, match=f"<{EX.a}>: a later commit removed"):
        place.recorder().revert(second)
    with pytest.raises(UsageError, match="there is no commit"):
        place.recorder().revert(Recorder(rdflib.Dataset()).update(f"INSERT DATA {{ {A} {P} 3 }}"))


def tied_commits():
    """Three commits by another writer within one second. The first and the last have the same agent."""
    history = History()
    for number, agent in enumerate([EX.ada, EX.bob, EX.ada]):
        history.commit("2020", [(EX.a, EX.p, Literal(number))], agent=agent)
    return history.nquads()


@places("file")
@pytest.mark.parametrize("position", range(3))
def test_commits_that_share_a_time_are_told_apart(place, position):
    def numbers():
        return {int(number) for number in place.archive().at().objects()}

    place.load(tied_commits())
    commit = place.archive().commits()[position]
    place.recorder().revert(commit.id)
    assert numbers() == {0, 1, 2} - {position}
    place.recorder().restore(EX.a, commit)
    assert numbers() == set(range(position + 1))


@places("file")
def test_a_revert_takes_in_the_blank_nodes_that_a_commit_does_not_list(place):
    update(place, "INSERT DATA { :a :p 1 }")
    before = place.data()
    update(place, "INSERT DATA { :a :q [ :p 2 ] }")
    *_, commit = place.archive(blank_nodes="restore").commits()
    assert commit.entities == (EX.a,)
    place.recorder().revert(commit)
    assert place.data() == before


@places("file")
def test_a_first_change_is_written_in_format_2(place, monkeypatch):
    sample = (Path(__file__).parents[1] / "formats" / "2.nq").read_text()
    data = [line for line in sample.splitlines(keepends=True) if "/prov/" not in line]
    place.load("".join(data).replace("Dune", "Dnue"))
    monkeypatch.setattr(committing, "now", lambda: 1_714_564_800_123_456)
    with place.recorder(agent=EX.ada, graph=EX.g).edit("Fix the title") as graph:
        graph.set((EX.dune, EX.title, Literal("Dune")))
    assert sorted(place.paths[0].read_text().splitlines()) == sorted(sample.splitlines())


@places("file")
def test_merges_tags_and_erasures_are_written_in_format_3(place, monkeypatch):
    hours = itertools.count(1_714_564_800, 3600)
    recorder = place.recorder(agent=EX.ada, graph=EX.g)
    for call in [
        lambda: recorder.update(
            PREFIXES + "INSERT DATA { :a :name 'A' ; :mail 'a@x' . :b :name 'B' . :c :p :b }"
        ),
        lambda: recorder.tag("spring"),
        lambda: recorder.update(PREFIXES + "DELETE DATA { :a :mail 'a@x' }"),
        lambda: recorder.merge(EX.a, EX.b, "The same"),
        lambda: recorder.erase(EX.a, EX.mail, message="On request"),
    ]:
        monkeypatch.setattr(committing, "now", itertools.repeat(next(hours) * 1_000_000).__next__)
        call()
    sample = Path(__file__).parents[1] / "formats" / "3.nq"
    assert sorted(place.paths[0].read_text().splitlines()) == sample.read_text().splitlines()

    archive = Archive(sample)
    assert {str(value) for value in archive.at("spring").objects()} == {"A", "B", str(EX.b)}
    assert {str(value) for value in archive.at().objects()} == {"A", "B", str(EX.a)}
    assert [version.kind for version in archive.history(EX.b, follow_merges=True)].count("merge") == 1
    assert list(archive.check()) == []


# Readers.


@places(*FILES, "dataset", *SERVERS)
@pytest.mark.parametrize("indexed", [False, True], ids=["live", "indexed"])
def test_an_open_archive_sees_a_commit_in_a_new_view(place, indexed, tmp_path):
    recorder = place.recorder()
    first = recorder.update(PREFIXES + "INSERT DATA { :a :p 0 }")
    archive = place.archive(index=indexed and tmp_path / "index.db")
    early = archive.at()
    assert list(early.objects(None, EX.p)) == [Literal(0)]
    for number in (1, 2):
        with recorder.edit() as graph:
            graph.set((EX.a, EX.p, Literal(number)))
        assert list(archive.at().objects(None, EX.p)) == [Literal(number)]
        assert archive.at().value(EX.a, EX.p) == Literal(number)
        assert len(archive.commits()) == len(archive.history(EX.a)) == number + 1
    assert list(early.objects(None, EX.p)) == list(archive.at(first).objects(None, EX.p)) == [Literal(0)]


# Targets.


def test_a_file_keeps_the_lines_that_do_not_change(tmp_path):
    path = tmp_path / "data.nq.gz"
    kept = f'# A comment.\r\n_:mine\t{P}   "01"^^<{XSD.integer}> .\r\n'
    path.write_bytes(
        gzip.compress(
            f'{kept} <https://example.org/\\u0061>{P}"old"^^<{XSD.string}>. # Why.\n{B} {P} {A} .'.encode()
        )
    )
    path.chmod(0o600)
    Recorder(path).update(f'DELETE DATA {{ {A} {P} "old" }} ; INSERT DATA {{ {A} {P} "new" }}')
    assert gzip.decompress(path.read_bytes()).decode().startswith(f'{kept}{B} {P} {A} .\n{A} {P} "new" .\n')
    assert path.stat().st_mode & 0o777 == 0o600


@places("two files")
def test_a_file_is_not_recorded_with_another_partner(place, tmp_path):
    update(place, "INSERT DATA { :a :p 1 }")
    data, provenance = place.paths
    before = place.everything()
    for files in ([data], [provenance, data], [tmp_path / "other.nq", provenance]):
        with pytest.raises(UsageError, match="the data in data.nq and the snapshots in provenance.nq.gz"):
            Recorder(*files).update(f"INSERT DATA {{ {A} {P} 2 }}")
    assert place.everything() == before


@places("two oxigraphs")
@pytest.mark.parametrize("side", [0, 1], ids=["data", "provenance"])
def test_a_wrong_update_url_or_a_missing_right_writes_nothing(place, side):
    server, other = place.servers[side], place.servers[1 - side]
    forbidding = Proxy(server.url)
    forbidding.fault = lambda *_: Reply(403)
    wrong = {
        None: "HTTP 415.*give that as update_url",
        server.url: "HTTP 415",
        f"{server.update_url}x": "HTTP 404",
        other.update_url: "belong to one store",
        forbidding.url: "check the credentials",
    }
    for update_url, cause in wrong.items():
        sources = place.sources()
        sources[side] = Endpoint(server.url, update_url=update_url)
        with pytest.raises(SourceError, match=f"({cause}).*nothing was written"):
            Recorder(*sources).update(f"INSERT DATA {{ {A} {P} 1 }}")
        assert place.everything() == set()
    forbidding.close()


@places("virtuoso")
def test_virtuoso_needs_a_graph_and_a_right(place):
    with pytest.raises(UsageError, match="give the recorder a `graph`"):
        place.recorder(graph=None).update(f"INSERT DATA {{ {A} {P} 1 }}")
    (server,) = place.servers
    server.sql('revoke SPARQL_UPDATE from "SPARQL";')
    try:
        with pytest.raises(SourceError, match="(?i)(permission|denied|granted).*nothing was written"):
            update(place, "INSERT DATA { :a :p 1 }")
    finally:
        server.sql('grant SPARQL_UPDATE to "SPARQL";')
    assert place.everything() == set()


@places("fuseki", "fuseki_tdb2")
def test_the_first_edit_of_an_empty_fuseki_knows_how_it_spells(place):
    values = [typed("1", "integer"), typed("1.0", "decimal"), typed("9.90", "decimal")]
    (held,) = place.held([{Quad(A, P, value, DEFAULT) for value in values}])
    with place.recorder().edit() as graph:
        for value in values:
            graph.add((EX.a, EX.p, node(value)))
        assert set(graph) == {quad[:3] for quad in nodes(held)}
    assert place.data() == held
    assert len(held) == 3
    assert place.leftovers() == set()


EQUAL_VALUES = [
    (typed("1", "integer"), typed("1", "decimal")),
    (typed("1", "integer"), typed("true", "boolean")),
    (typed("2021", "gYear"), typed("2021-01-01", "date")),
    (typed("2021-01-01T00:00:00Z", "dateTime"), typed("2021-01-01T02:00:00+02:00", "dateTime")),
]


@places("virtuoso")
@pytest.mark.parametrize(("old", "new"), EQUAL_VALUES)
def test_on_virtuoso_a_value_can_be_replaced_by_an_equal_one(place, old, new):
    before, after = place.held([{Quad(A, P, old)}, {Quad(A, P, new)}])
    first = update(place, f"INSERT DATA {{ {block(before)} }}")
    second = update(place, f"DELETE DATA {{ {block(before)} }} ; INSERT DATA {{ {block(after)} }}")
    assert place.data() == after != before
    assert answer(place.archive(), first, [EX.p]) == nodes(before)
    place.recorder().revert(second)
    assert place.data() == before
    assert answer(place.archive(), second, [EX.p]) == nodes(after)
    assert place.leftovers() == set()


def test_a_store_of_triples_is_refused(blazegraph_triples):
    with pytest.raises(UsageError, match="has no named graphs"):
        Recorder(Endpoint(blazegraph_triples.url)).update(f"INSERT DATA {{ {A} {P} 1 }}")


@places("file", "oxigraph")
def test_a_dry_run_gives_the_commit_and_writes_nothing(place, tmp_path):
    commit = place.recorder(dry_run=True).update(f"INSERT DATA {{ {A} {P} {B} }}")
    assert commit.delta.added == {(EX.a, EX.p, EX.b, None)}
    assert place.everything() == set(tmp_path.iterdir()) == set()


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["https://example.org/sparql"], {}, "Endpoint\\(url, update_url"),
        ([rdflib.Graph()], {}, "cannot record in a Graph"),
        (["data.ttl"], {}, "writes N-Quads"),
        (["absent/data.nq"], {}, "folder does not exist"),
        (["data.nq", rdflib.Dataset()], {}, "of one kind"),
        (["data.nq"], {"agent": "Ada Lovelace"}, "agent must be an absolute IRI"),
        (["data.nq"], {"agent": AGENT, "graph": "https://example.org/prov/"}, "is provenance"),
        (["data.nq"], {"claim_seconds": 0}, "claim_seconds"),
    ],
)
def test_bad_arguments(arguments, options, cause):
    with pytest.raises(UsageError, match=cause):
        Recorder(*arguments, **options)
