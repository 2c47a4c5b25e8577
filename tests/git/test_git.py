"""`Git` as a source, on real repositories. The truth is rdflib's parse of each commit's files."""

import pickle
import shutil
import sys
from collections import Counter
from datetime import UTC, datetime

import pytest
import rdflib
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from rdflib import OWL, RDF, RDFS, BNode, Literal, Namespace
from rdflib.collection import Collection
from rdflib.compare import isomorphic
from support import shell
from support.git import Repository
from support.isomorphism import fingerprint

from rdflib_timetravel import Archive, DamageError, Git, Graph, HistoryWarning, SourceError, UsageError
from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._repository.file_versions import FileVersionReader

EX = Namespace("https://example.org/")
PREFIXES = f"""
@prefix : <{EX}> . @prefix owl: <{OWL}> . @prefix rdfs: <{RDFS}> .
@prefix sh: <http://www.w3.org/ns/shacl#> .
"""
BROKEN = PREFIXES + ":a :value"


def numbered(value):
    return PREFIXES + f":a :value {value} ."


def person(*, parent=":Person", note="Everyone has one."):
    return f"""{PREFIXES}
    :Person a owl:Class ; rdfs:label "Person" ;
        rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :parent ; owl:someValuesFrom {parent} ] ;
        owl:equivalentClass [ owl:unionOf ( :Adult :Child ) ] .
    [] a owl:Axiom ; owl:annotatedSource :Person ; owl:annotatedProperty rdfs:label ;
        owl:annotatedTarget "Person" ; rdfs:comment "{note}" .
    :Dog rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :owner ; owl:someValuesFrom :Person ] .
    """


def parsed(*texts):
    graph = rdflib.Graph()
    for text in texts:
        graph.parse(data=text, format="turtle")
    return graph


def value_at(archive, when=None):
    value = archive.at(when).value(EX.a, EX.value)
    return None if value is None else value.toPython()


@pytest.fixture
def repository(tmp_path):
    made = Repository(tmp_path / "repository")
    made.git("symbolic-ref", "HEAD", "refs/heads/main")
    return made


@pytest.fixture
def archive(repository):
    """Nothing is read until the first question, so commits can follow."""
    return Archive(Git(repository.path))


@pytest.fixture
def parses(monkeypatch):
    """The name of each file that is parsed."""
    names = []
    read = FileVersionReader.read

    def counted(self, blob, label, *others):
        names.append(label.partition(":")[2])
        return read(self, blob, label, *others)

    monkeypatch.setattr(FileVersionReader, "read", counted)
    return names


def test_a_graph_at_a_tag_is_the_file_at_that_tag(repository):
    repository.commit(2020, {"onto.ttl": person(), "example.ttl": numbered(1)})
    repository.git("tag", "--annotate", "--message", "First", "v1.2")
    repository.commit(2021, {"onto.ttl": person(parent=":Adult")})
    graph = Graph(store="TimeTravel", data=Git(repository.path, "onto.ttl"), at="v1.2")
    assert isomorphic(graph, parsed(person()))
    assert graph.store.at == datetime(2020, 1, 1, tzinfo=UTC)
    assert ":Person a owl:Class" in graph.serialize()
    stock = rdflib.Graph(store="TimeTravel")
    stock.open({"data": Git(repository.path, "onto.ttl"), "at": "HEAD"})
    assert isomorphic(stock, parsed(person(parent=":Adult")))


def test_the_core_does_not_load_git():
    code = f"import sys, rdflib_timetravel as t; len(t.Archive({str(shell.PLANETS)!r}).at()); print(*sys.modules)"
    loaded = shell.piped([sys.executable, "-c", code]).out.split()
    assert "rdflib_timetravel._store" in loaded
    assert not {"rdflib_timetravel._git", "rdflib_timetravel._index", "rdflib_timetravel._convert"} & {
        *loaded
    }


def test_fifty_commits_in_one_second_are_each_reached(repository, archive):
    hashes = [repository.commit(2020, {"a.ttl": numbered(n)}, f"Step {n}") for n in range(50)]
    commits = archive.commits()
    assert [commit.id for commit in commits] == hashes
    assert {commit.time for commit in commits} == {datetime(2020, 1, 1, tzinfo=UTC)}
    assert [value_at(archive, commit) for commit in commits] == [*range(50)]
    assert [value_at(archive, f"HEAD~{back}") for back in range(50)] == [*reversed(range(50))]
    assert value_at(archive, "2020-01-01T00:00:00") == 49
    assert value_at(archive, "2019-12-31T23:59:59.999") is None
    assert value_at(archive, f"{hashes[0]}^") is None
    assert [version.description for version in archive.history(EX.a)] == [f"Step {n}" for n in range(50)]
    assert archive.commits(hashes[9], hashes[12]) == commits[10:13]
    assert commits[7].delta == archive.diff(hashes[6], hashes[7])
    assert commits[7].delta.added == {(EX.a, EX.value, Literal(7), None)}
    assert archive.blame(EX.a, hashes[7])[EX.a, EX.value, Literal(7)].description == "Step 7"
    periods = archive.query_versions("SELECT ?v { ?s ?p ?v }", hashes[3], hashes[5])
    assert [period.result[0].v.toPython() for period in periods] == [3, 4, 5]
    assert archive.times() == [commits[0].time]


def test_a_tag_off_the_first_parent_line(repository, archive):
    repository.commit(2020, {"onto.ttl": person(), "a.ttl": numbered(1)})
    repository.git("switch", "--create", "release")
    repository.commit(2021, {"onto.ttl": None, "core.ttl": person(parent=":Adult"), "a.ttl": numbered(2)})
    repository.git("tag", "v1")
    repository.git("switch", "main")
    repository.commit(2022, {"b.ttl": PREFIXES + ":b :value 3 ."})
    repository.git("merge", "release", GIT_COMMITTER_DATE="2023-01-01T00:00:00Z")

    release = parsed(person(parent=":Adult"), numbered(2))
    assert isomorphic(archive.at("v1"), release)
    assert isomorphic(Archive(Git(repository.path, "core.ttl")).at("v1"), parsed(person(parent=":Adult")))
    assert archive.diff("v1", "HEAD").added == {(EX.b, EX.value, Literal(3), None)}
    assert archive.diff("HEAD", "v1").removed == {(EX.b, EX.value, Literal(3), None)}
    delta = archive.query_diff(f"SELECT ?v {{ <{EX.a}> ?p ?v }}", "HEAD~1", "v1")
    assert [row.v.toPython() for row in (*delta.removed, *delta.added)] == [1, 2]
    assert value_at(archive, "HEAD~1") == 1
    with pytest.raises(UsageError, match="v1 is not on the line of first parents"):
        archive.history(EX.a, end="v1")
    assert len(Archive(Git(repository.path, ref="v1")).history(EX.a)) == 2


def test_a_rename_is_followed_and_changes_nothing(repository):
    repository.commit(2020, {"old.ttl": person(), "other.ttl": numbered(1)})
    assert len(Archive(Git(repository.path, "old.ttl")).commits()) == 1
    repository.commit(2021, {"old.ttl": None, "src/new.ttl": person()})
    repository.commit(2022, {"src/new.ttl": person(parent=":Adult")})
    archive = Archive(Git(repository.path, "src/new.ttl"))
    assert isomorphic(archive.at("2020"), parsed(person()))
    assert [commit.time.year for commit in archive.commits()] == [2020, 2022]


def test_a_file_that_is_only_saved_again_gives_no_change(repository, archive):
    repository.commit(2020, {"onto.ttl": person()})
    lines = parsed(person()).serialize(format="nt").splitlines()
    repository.commit(2021, {"onto.ttl": "\r\n".join(sorted(lines, reverse=True))})
    repository.commit(2022, {"onto.ttl": None, "onto.owl": parsed(person()).serialize(format="xml")})
    repository.git("tag", "v2")
    assert not archive.diff("HEAD~2", "HEAD")
    (commit,) = archive.commits()
    assert commit.tags == ("v2",)


def test_a_new_commit_costs_one_parse(repository, parses):
    repository.commit(2020, {"a.ttl": numbered(1), "onto.ttl": person()})
    repository.commit(2021, {"a.ttl": numbered(2)})
    assert value_at(Archive(Git(repository.path))) == 2
    assert Counter(parses) == {"a.ttl": 2, "onto.ttl": 1}
    parses.clear()
    repository.commit(2022, {"README": "Not RDF."})
    assert value_at(Archive(Git(repository.path)), "HEAD~2") == 1
    assert parses == []
    repository.commit(2023, {"a.ttl": numbered(3)})
    assert isomorphic(Archive(Git(repository.path)).at(), parsed(numbered(3), person()))
    assert parses == ["a.ttl"]


def test_a_long_build_is_stored_in_parts_and_resumes(repository, archive, monkeypatch, parses):
    monkeypatch.setattr("rdflib_timetravel._git.regrouping._MOST_TERMS", 30)
    texts = [person(), numbered(1), person(parent=":Adult"), person(), numbered(2), numbered(1)]
    hashes = [repository.commit(2020, {"a.ttl": text}) for text in texts]

    def interrupt(stage, done, total):
        if (stage, done) == ("Reading commits", 5):
            raise KeyboardInterrupt

    cut_off = Archive(Git(repository.path))
    reader_of(cut_off).index.progress = interrupt
    with pytest.raises(KeyboardInterrupt):
        cut_off.commits()
    parses.clear()
    assert [commit.id for commit in archive.commits()] == hashes
    assert 0 < len(parses) < len(texts)
    for commit, text in zip(hashes, texts, strict=True):
        assert isomorphic(archive.at(commit), parsed(text))


def test_a_rewritten_history_is_followed(repository, archive):
    first, _, dropped = [repository.commit(2020 + n, {"a.ttl": numbered(n)}) for n in range(3)]
    commits = archive.commits()
    assert value_at(archive) == 2
    repository.git("reset", "--hard", first)
    assert value_at(archive) == 0
    repository.commit(2021, {"a.ttl": numbered(10)})
    assert [value_at(archive, when) for when in ("2020", "2021", "2022", dropped)] == [0, 10, 10, 2]
    assert [len(version.added) for version in archive.history(EX.a)] == [1, 1]
    assert value_at(archive, commits[1]) == 1
    with pytest.raises(SourceError, match="rewritten"):
        _ = commits[1].delta
    repository.git("switch", "--orphan", "other")
    repository.commit(2019, {"b.ttl": person()})
    assert isomorphic(archive.at(), parsed(person()))
    assert archive.history(EX.a) == []
    repository.git("switch", "main")
    assert value_at(archive) == 10


@pytest.mark.parametrize("by_another", [False, True])
def test_a_view_never_shows_the_commit_that_took_the_place_of_its_own(repository, archive, by_another):
    repository.commit(2020, {"a.ttl": numbered(1)})
    repository.commit(2021, {"a.ttl": numbered(2)})
    kept, rewritten = archive.at("HEAD~1"), archive.at("HEAD")
    assert (EX.b, None, None) not in rewritten
    repository.git("reset", "--hard", "HEAD~1")
    repository.commit(2021, {"a.ttl": numbered(3)})
    assert value_at(Archive(Git(repository.path)) if by_another else archive) == 3
    with pytest.raises(SourceError, match="rewritten"):
        rewritten.value(EX.a, EX.value)
    assert kept.value(EX.a, EX.value) == Literal(1)


def test_a_view_stays_as_it_is_when_commits_follow(repository, archive):
    repository.commit(2020, {"a.ttl": numbered(1)})
    view = archive.at("HEAD")
    repository.commit(2019, {"a.ttl": numbered(2)})
    assert value_at(archive, "HEAD") == 2
    assert view.value(EX.a, EX.value) == Literal(1)


CONTENTS = [
    None,
    BROKEN,
    numbered(1),
    numbered(2),
    person(),
    person(parent=":Adult") + ":a :value 1 .",
    PREFIXES + ":a :p [ :q 1 ], [ :q 1 ] . [] :q 1 .",
]
EDITS = st.dictionaries(st.sampled_from(["a.ttl", "b.ttl"]), st.sampled_from(CONTENTS), min_size=1)


@pytest.mark.filterwarnings("ignore:a file does not parse")
@settings(max_examples=settings.default.max_examples // 2, phases=[Phase.generate])
@given(st.lists(st.tuples(EDITS, st.integers(0, 2), st.booleans()), min_size=2, max_size=6))
def test_every_commit_is_right_whatever_the_index_has_been_through(tmp_path_factory, steps):
    """Each step drops some commits, makes one, and perhaps brings the index up to date."""
    repository = Repository(tmp_path_factory.mktemp("generated") / "repository")
    archive = Archive(Git(repository.path))
    # For each commit, the last content of each file that could be parsed.
    line = [(repository.commit(2020, {"base.ttl": numbered(0)}), {"base.ttl": numbered(0)})]
    made = list(line)
    for number, (edits, dropped, is_read) in enumerate(steps):
        line = line[: max(1, len(line) - dropped)]
        parent, files = line[-1]
        repository.git("reset", "--hard", parent)
        # A deletion goes alone, or git might take it for a rename.
        deleted = {name: None for name, text in edits.items() if text is None and name in files}
        changes = deleted or {name: text for name, text in edits.items() if text}
        files = {**files, **{name: text for name, text in changes.items() if text != BROKEN}}
        files = {name: text for name, text in files.items() if text}
        line.append((repository.commit(2020, {**changes, "step": str(number)}), files))
        made.append(line[-1])
        if is_read:
            assert fingerprint(archive.at("HEAD")) == fingerprint(parsed(*files.values()))
    for commit, files in made:
        assert fingerprint(archive.at(commit)) == fingerprint(parsed(*files.values()))


def test_equal_structures_under_two_subjects_stay_apart(repository, archive):
    same = "[ owl:onProperty :p ; owl:someValuesFrom [ owl:unionOf ( :x :y ) ] ]"
    texts = [
        f"{PREFIXES} :A rdfs:subClassOf {same} . :B rdfs:subClassOf {same}, {same} .",
        f"{PREFIXES} :A rdfs:subClassOf {same} . :B rdfs:subClassOf {same} .",
        f"{PREFIXES} :B rdfs:subClassOf {same} .",
    ]
    for number, text in enumerate(texts):
        repository.commit(2020 + number, {"onto.ttl": text})
    for number, text in enumerate(texts):
        assert isomorphic(archive.at(str(2020 + number)), parsed(text))
    assert [commit.entities for commit in archive.commits()] == [(EX.A, EX.B), (EX.B,), (EX.A,)]
    assert not archive.diff("HEAD~1", "HEAD", EX.B)


def test_a_cycle_of_blank_nodes(repository, archive):
    texts = [
        PREFIXES + ":a :ring _:x . _:x :next _:y . _:y :next _:z . _:z :next _:x . _:self :next _:self .",
        PREFIXES + "_:b :next _:c . _:c :next _:a . _:a :next _:b . :a :ring _:c . _:me :next _:me .",
        PREFIXES + ":a :ring _:x . _:x :next _:y . _:y :next _:x . _:p :next _:q . _:q :next _:p .",
    ]
    for number, text in enumerate(texts):
        repository.commit(2020 + number, {"ring.ttl": text})
    for number, text in enumerate(texts):
        assert isomorphic(archive.at(str(2020 + number)), parsed(text))
    assert [len(version.graph) for version in archive.history(EX.a)] == [4, 3]
    assert len(archive.blame(EX.a)) == 3


def test_a_list_of_five_thousand_items(repository, archive):
    lists = [[n % 7 for n in range(5000)], [n % 7 for n in range(4999)] + [9]]
    for number, items in enumerate(lists):
        repository.commit(
            2020 + number, {"list.ttl": f"{PREFIXES} :a :items ({' '.join(map(str, items))}) ."}
        )
    for when, items in zip(("HEAD~1", "HEAD"), lists, strict=True):
        graph = archive.at(when)
        assert len(graph) == 10_001
        assert [item.toPython() for item in Collection(graph, graph.value(EX.a, EX["items"]))] == items
    assert [len(version.graph) for version in archive.history(EX.a)] == [10_001, 10_001]


def test_a_history_with_more_rows_than_a_page_is_right_at_each_commit(repository):
    states = [range(1500), range(5), range(1200, 2400), range(3, 9)]
    for values in states:
        repository.commit(2020, {"a.ttl": numbered(", ".join(map(str, values)))})
    archive = Archive(Git(repository.path), cache_size=4000)
    for commit, values in zip(archive.commits() * 2, states * 2, strict=True):
        assert sorted(value.toPython() for value in archive.at(commit).objects()) == [*values]
    counts = archive.query_versions("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", "HEAD~3")
    assert [period.result[0].n.toPython() for period in counts] == [*map(len, states)]


def test_a_class_takes_in_its_restrictions_lists_and_axioms(repository, archive):
    repository.commit(2020, {"onto.ttl": person()}, "Start")
    repository.commit(2021, {"onto.ttl": person(parent=":Adult")}, "Parents are adults")
    repository.commit(2022, {"onto.ttl": person(parent=":Adult", note="Changed.")}, "Only the axiom")
    messages = [version.description for version in archive.history(EX.Person)]
    assert messages == ["Start", "Parents are adults", "Only the axiom"]
    assert len(archive.history(EX.Dog)) == 1
    blamed = {(p, o): version.description for (_, p, o), version in archive.blame(EX.Person).items()}
    assert blamed[OWL.someValuesFrom, EX.Adult] == "Parents are adults"
    assert blamed[RDFS.comment, Literal("Changed.")] == "Only the axiom"
    assert blamed[RDF.first, EX.Child] == "Start"
    added = archive.diff("HEAD~2", "HEAD~1", EX.Person).added
    assert {type(s) for s, p, _, _ in added if p == OWL.someValuesFrom} == {BNode}


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?s ?p { ?s ?p ?o FILTER(isBlank(?o) && isIRI(?s)) }",
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER(!isBlank(?s)) }",
        "SELECT ?c ?f { ?c rdfs:subClassOf ?r . ?r owl:someValuesFrom ?f FILTER(isBlank(?r)) }",
        "SELECT ?m { :Person owl:equivalentClass/owl:unionOf/rdf:rest*/rdf:first ?m }",
        "DESCRIBE :Person",
        "DESCRIBE ?c { ?c rdfs:subClassOf [] }",
    ],
)
def test_queries_agree_with_rdflib_on_the_file(repository, archive, query):
    repository.commit(2020, {"onto.ttl": person()})
    repository.commit(2021, {"onto.ttl": numbered(1)})
    ours, theirs = archive.at("HEAD~1").query(query), parsed(person()).query(query)
    assert len(theirs) > 0
    if theirs.graph is None:
        assert Counter(ours) == Counter(theirs)
    else:
        assert isomorphic(ours.graph, theirs.graph)


def test_prefixes_are_those_of_the_moment(repository, archive):
    for year in (2020, 2021):
        repository.commit(year, {"onto.ttl": f"@prefix o: <{EX}{year}/> . o:a o:value {year} ."})
    query = "SELECT ?v { o:a o:value ?v }"
    assert [row.v.toPython() for row in archive.at("HEAD~1").query(query)] == [2020]
    assert [row.v.toPython() for row in archive.at().query(query)] == [2021]
    assert [span.row.v.toPython() for span in archive.query_versions(query).spans()] == [2021]
    dropped = archive.commits()[-1]
    repository.git("reset", "--hard", "HEAD~1")
    assert [row.v.toPython() for row in archive.at().query(query)] == [2020]
    assert [row.v.toPython() for row in archive.at(dropped).query(query)] == [2021]


def test_pyshacl_takes_shapes_from_the_past(repository, archive):
    pyshacl = pytest.importorskip("pyshacl")
    shapes = [
        f"""{PREFIXES} :Shape sh:targetClass :Person ;
            sh:property [ sh:path ( :parent :name ) ; sh:minCount {least} ] ,
                [ sh:path :status ; sh:in ( :alive {other} ) ] ,
                [ sh:path :address ; sh:nodeKind sh:BlankNode ] ."""
        for least, other in ((2, ""), (1, ":dead"))
    ]
    data = PREFIXES + ':a a :Person ; :parent [ :name "B" ] ; :status :dead ; :address [ :city "C" ] .'
    for number, text in enumerate(shapes):
        repository.commit(2020 + number, {"shapes.ttl": text, "data.ttl": data})
    past_shapes, past_data = (Archive(Git(repository.path, name)) for name in ("shapes.ttl", "data.ttl"))
    for when, text, should_conform in zip(("HEAD~1", "HEAD"), shapes, (False, True), strict=True):
        # pySHACL adds two triples of its own to the shapes, so it needs a copy of them.
        copy = rdflib.Graph() + past_shapes.at(when)
        conforms, report, _ = pyshacl.validate(past_data.at(when), shacl_graph=copy)
        expected, expected_report, _ = pyshacl.validate(parsed(data), shacl_graph=parsed(text))
        assert conforms == expected == should_conform
        assert isomorphic(report, expected_report)


def test_nothing_is_written_in_the_repository(repository, archive):
    def contents():
        files = filter(lambda path: path.is_file(), repository.path.rglob("*"))
        return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}

    repository.commit(2020, {"a.ttl": numbered(1)})
    before = contents()
    assert len(archive.commits()) == value_at(archive, "main") == 1
    assert contents() == before


def test_bare_repositories_worktrees_and_shallow_clones(repository, tmp_path):
    for number in range(3):
        repository.commit(2020 + number, {"a.ttl": numbered(number)})
    repository.git("clone", "--bare", ".", tmp_path / "bare")
    repository.git("worktree", "add", "--detach", tmp_path / "tree", "HEAD~1")
    repository.git("clone", "--depth=1", repository.path.as_uri(), tmp_path / "shallow")
    assert value_at(Archive(Git(tmp_path / "bare", "a.ttl")), "HEAD~2") == 0
    assert value_at(Archive(Git(tmp_path / "tree"))) == 1
    for _ in range(2):
        shallow = Archive(Git(tmp_path / "shallow"))
        with pytest.warns(HistoryWarning, match="shallow clone"):
            assert value_at(shallow) == 2
    with pytest.raises(UsageError, match="a parent that this clone does not have"):
        shallow.at("HEAD^")
    repository.git("-C", tmp_path / "shallow", "fetch", "--unshallow")
    assert value_at(shallow, "2020") == 0
    assert len(Archive(Git(tmp_path / "shallow")).commits()) == 3


def test_a_revision_that_is_unknown_or_ambiguous_is_named(repository, archive):
    repository.commit(2020, {"a.ttl": numbered(1)})
    repository.git("tag", "both")
    repository.git("tag", "2024")
    repository.commit(2021, {"a.ttl": numbered(2)})
    repository.git("branch", "both")
    for revision in ("v9", "HEAD~5", "--output=x", "HEAD:a.ttl", "HEAD~1..HEAD", "^HEAD", "a\0b", ""):
        with pytest.raises(UsageError, match="no such branch, tag or commit") as caught:
            archive.at(revision)
        assert repr(revision) in str(caught.value)
    with pytest.raises(UsageError, match="'both' is ambiguous"):
        archive.at("both")
    with pytest.raises(UsageError, match="day and month"):
        archive.at("03/04/2021")
    assert value_at(archive, "refs/tags/both") == value_at(archive, "refs/tags/2024") == 1
    with pytest.warns(HistoryWarning, match="2024 is read as a time"):
        assert value_at(archive, "2024") == 2


def test_a_commit_with_a_wrong_date_hides_nothing_in_silence(repository, archive):
    for value, year in enumerate((2020, 2090, 2022)):
        repository.commit(year, {"a.ttl": numbered(value)})
    assert value_at(archive) == value_at(archive, "now") == 2
    assert value_at(archive, "2021") == 0
    with pytest.warns(HistoryWarning, match="dated 2022-01-01T00:00:00Z, but is left out"):
        assert value_at(archive, "2023") == 0


def test_a_file_that_does_not_parse_stays_as_it_was_with_a_warning(repository, archive):
    for number, text in enumerate((numbered(1), BROKEN, numbered(3))):
        repository.commit(2020 + number, {"a.ttl": text})
    assert [value_at(archive, when) for when in ("HEAD~2", "HEAD")] == [1, 3]
    for when in ("HEAD~1", "2021-06"):
        with pytest.warns(HistoryWarning, match=r"stays as it last was: \w+:a.ttl, line"):
            assert value_at(archive, when) == 1
    with pytest.raises(DamageError, match=r"a\.ttl"):
        Archive(Git(repository.path), on_damage="raise").at("HEAD~1")
    (fault,) = archive.check()
    assert fault.entity.endswith("/a.ttl")


def test_sources_that_cannot_be_read_are_refused(repository, tmp_path):
    with pytest.raises(SourceError, match="no commits"):
        Archive(Git(repository.path)).at()
    repository.commit(2020, {"README": "Not RDF."})
    source = Git(repository.path)
    with pytest.raises(SourceError, match="no commit has RDF"):
        Archive(source).at()
    with pytest.raises(SourceError, match=r"absent\.ttl: git has no history of it"):
        Archive(Git(repository.path, "absent.ttl")).at()
    with pytest.raises(SourceError, match="not a git repository"):
        Archive(Git(tmp_path))
    with pytest.raises(UsageError, match="give it alone"):
        Archive([source, shell.PLANETS])
    with pytest.raises(UsageError, match="its own provenance"):
        Archive(source, shell.PLANETS)


def test_the_options_and_a_pickle(repository, tmp_path, monkeypatch):
    cache = tmp_path / "cache"
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(cache))
    repository.commit(2020, {"onto.ttl": person()})
    skolemized = Archive(Git(repository.path), index=False, blank_nodes="skolem").at()
    assert len(skolemized) == len(parsed(person()))
    assert not any(isinstance(node, BNode) for node in skolemized.all_nodes())
    assert not cache.exists()
    archive = pickle.loads(pickle.dumps(Archive(Git(repository.path))))
    assert isomorphic(archive.at(), parsed(person()))
    assert len(list(cache.glob("*.db"))) == 1
    shutil.rmtree(cache)
    assert isomorphic(archive.at("HEAD"), parsed(person()))


def test_the_fingerprint_tells_graphs_apart():
    two_rings = "_:a :p _:b . _:b :p _:a . _:c :p _:d . _:d :p _:c ."
    one_ring = "_:a :p _:b . _:b :p _:c . _:c :p _:d . _:d :p _:a ."
    texts = [two_rings, one_ring, ":a :p [] .", "[] :p :a .", ":a :p [], [] .", ":a :p 1 .", ':a :p "1" .']
    prints = [fingerprint(parsed(PREFIXES + text)) for text in texts]
    assert [prints.index(fingerprint(parsed(PREFIXES + text))) for text in texts] == [*range(len(texts))]
