"""The converter."""

import gzip
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import BNode, Literal
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareUpdate
from support.git import Repository
from support.oracle import EX, parsed, quads, titles

from rdflib_timetravel import (
    Archive,
    HistoryWarning,
    Revision,
    TimeTravelError,
    convert,
    from_folder,
    from_git,
    from_patch,
)
from rdflib_timetravel.testing import histories

UPDATE = rdflib.URIRef("https://w3id.org/oc/ontology/hasUpdateQuery")
ONTOLOGY = """@prefix : <https://example.org/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
:Book :subClassOf [ a owl:Restriction ; owl:onProperty :by ; owl:minCardinality %d ] ; :title "%s" .
:Work owl:unionOf ( :Book :Film :Book [ owl:complementOf :Song ] ) ; :note [], [] .
[] a owl:AllDisjointClasses ; owl:members ( :Book :Film ) .
_:x :knows _:y . _:y :knows _:z . _:z :knows _:x . :Club :member _:x, _:y, _:z .
"""


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "data.nq", tmp_path / "out" / "prov.nq.gz"


def line(value):
    return f'<{EX.a}> <{EX.title}> "{value}" .\n'


def graph(text):
    return rdflib.Graph().parse(data=text, format="turtle")


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


@given(history=histories())
def test_full_copies_read_back_and_every_update_is_sparql(out, history):
    convert(
        [(when, history.expected_dataset(when)) for when in history.times] + [("2999", graph(line("x")))],
        *out,
    )
    archive = Archive(*out)
    for when in history.times:
        assert quads(archive.dataset(when)) == quads(history.expected_dataset(when))
    assert list(archive.check()) == []
    for _, _, update, _ in parsed(gzip.decompress(out[1].read_bytes())).quads((None, UPDATE, None)):
        assert {operation.name for operation in prepareUpdate(str(update)).algebra} <= {
            "InsertData",
            "DeleteData",
        }


@given(history=histories(), chance=st.randoms())
def test_changesets_in_any_spelling_give_the_bytes_of_full_copies(out, tmp_path, history, chance):
    def respelt(line):
        return chance.choice([line, line, line + "\r", line.replace("> <", ">\t<", 1), f"{line} # so"])

    def changeset(name, given):
        dataset = rdflib.Dataset()
        dataset.addN((s, p, o, g or dataset.default_graph) for s, p, o, g in given)
        lines = dataset.serialize(format="nquads").replace("  .", " .").split("\n")
        return write(tmp_path / f"{name}.nq", "\n".join(map(respelt, lines)))

    def changesets():
        before = set()
        for when, state in copies:
            yield when, changeset("added", quads(state) - before), changeset("removed", before - quads(state))
            before = quads(state)

    copies = [(when, history.expected_dataset(when)) for when in history.times] + [
        ("2999", parsed(line("x")))
    ]
    convert(copies, *out)
    expected = [path.read_bytes() for path in out]
    convert(changesets(), *out)
    assert [path.read_bytes() for path in out] == expected


def test_a_changeset_in_turtle_may_quote_a_triple(out, tmp_path):
    quoted = "\n" + line("quoted")
    convert([("2020", write(tmp_path / "added.nt", f"<{EX.a}> <{EX.title}> '''{quoted}''' ."), None)], *out)
    assert titles(Archive(*out).at()) == [quoted]


def test_skolem_iris_in_the_input_are_no_change(out):
    blank = graph(ONTOLOGY % (1, "x"))
    convert([("2020", blank)], *out)
    skolemized = graph(out[0].read_text())
    copies = [blank, blank + skolemized, skolemized, blank, skolemized + blank, blank, skolemized]
    convert([(str(year), copy) for year, copy in enumerate(copies, 2020)], *out)
    assert [time.year for time in Archive(*out).times()] == [2020]
    assert set(Archive(*out).at()) == set(skolemized)


def test_the_shape_of_each_snapshot(out):
    states = [line("v1"), line("v2"), "", line("v3")]
    versions = [
        Revision(str(2020 + n), graph(text), description="why" if n == 1 else None)
        for n, text in enumerate(states)
    ]
    seen = []
    done = convert(versions, *out, agent=EX.ada, source=EX.dump, graph=EX.g, progress=seen.append)
    assert (done.versions, done.entities, done.snapshots, len(seen)) == (4, 1, 4, 4)
    history = Archive(*out).history(EX.a)
    assert [v.kind for v in history] == ["creation", "modification", "deletion", "restoration"]
    assert {(v.agents, v.sources) for v in history} == {((EX.ada,), (EX.dump,))}
    assert history[1].description == "why"
    ends = [[o.toPython().year for p, o in v.metadata if p == rdflib.PROV.invalidatedAtTime] for v in history]
    assert ends == [[2021], [2022], [2022], []]
    assert out[0].read_text() == line("v3").replace(" .", f" <{EX.g}> .")


def test_what_the_first_release_wrote_still_reads():
    """Never regenerate tests/formats: a new format gets a new file."""
    archive = Archive(Path(__file__).parents[1] / "formats" / "1.nq")
    assert [titles(archive.at(str(year))) for year in range(2019, 2024)] == [[], ["v1"], ["v2"], [], ["v3"]]
    assert list(archive.check()) == []


def test_lexical_forms_are_kept_and_bytes_repeat(out, tmp_path):
    numbers = f"<{EX.a}> <{EX.n}> 007, 1.50, '2020-01-01T00:00:00Z'^^<{rdflib.XSD.dateTime}> .\n"
    copies = [
        ("2020", write(tmp_path / "1.ttl", ONTOLOGY % (1, "a"))),
        ("2021", write(tmp_path / "2.ttl", ONTOLOGY % (2, "a") + numbers)),
    ]
    written = set()
    for seed in "123":
        code = f"from rdflib_timetravel import convert; convert({[(w, str(p)) for w, p in copies]}, *{[*map(str, out)]})"
        subprocess.run([sys.executable, "-c", code], check=True, env={**os.environ, "PYTHONHASHSEED": seed})
        written.add((out[0].read_bytes(), out[1].read_bytes()))
    assert len(written) == 1
    assert all(text in out[0].read_text() for text in ('"007"', '"1.50"', '00:00Z"'))


@given(
    edges=st.sets(st.tuples(st.integers(0, 6), st.sampled_from([EX.p, EX.q]), st.integers(0, 6)), min_size=1)
)
def test_relabelled_blank_nodes_are_no_change(out, edges):
    def build():
        nodes, built = [EX.a, *[BNode() for _ in range(6)]], rdflib.Graph()
        built += ((nodes[s], p, nodes[o]) for s, p, o in edges)
        return built

    convert([("2020", build()), ("2021", build())], *out)
    assert Archive(*out).times("2020") == []
    assert isomorphic(Archive(*out).at().de_skolemize(), build())


def test_a_long_list_of_one_value(out, tmp_path):
    convert([("2020", write(tmp_path / "x.ttl", f"<{EX.a}> <{EX.p}> ({' 1' * 5000}) ."))], *out)
    assert len(Archive(*out).at()) == 10_001


def test_a_git_history_with_blank_nodes(out, tmp_path):
    repository = Repository(tmp_path / "repo")
    texts = [
        ONTOLOGY % (1, "Book"),
        ONTOLOGY % (1, "A book"),
        ONTOLOGY % (2, "A book"),
        ONTOLOGY % (2, "Tome"),
    ]
    repository.commit("2020", {"old name.ttl": texts[0], "package.json": "{"}, "Start")
    repository.commit("2021", {"old name.ttl": texts[1]}, 'Retitle "it"\n\nWith a body.')
    broken = repository.commit("2022", {"old name.ttl": texts[1] + "oops"})
    repository.commit("2023", {"old name.ttl": texts[2]})
    repository.commit("2024", {"old name.ttl": None, "src/ontology.ttl": texts[2]})
    repository.commit("2025", {"src/ontology.ttl": texts[3]})
    for arguments in (
        [repository.path],
        [repository.path, "src/ontology.ttl"],
        [repository.path / "src", "ontology.ttl"],
    ):
        with pytest.warns(HistoryWarning, match=f"{broken[:12]}:.*old name.ttl, line 6"):
            convert(from_git(*arguments), *out)
        archive = Archive(*out)
        for year, text in zip(range(2020, 2026), [0, 1, 1, 2, 2, 3], strict=True):
            assert isomorphic(archive.at(str(year)).de_skolemize(), graph(texts[text]))
        delta = archive.diff("2020", "2021")
        assert [quad[2] for side in (delta.removed, delta.added) for quad in side] == [
            Literal("Book"),
            Literal("A book"),
        ]
        version = archive.history(EX.Book)[1]
        assert (version.description, str(version.agents[0])) == (
            'Retitle "it"\n\nWith a body.',
            "mailto:editor@example.org",
        )


def test_several_files_in_git_and_a_clock_that_runs_backwards(out, tmp_path):
    repository = Repository(tmp_path / "repo")
    repository.commit(
        "2021",
        {"a.nt": line("a") + f"_:b <{EX.p}> <{EX.a}> .", "b.nt": line("b") + f"_:b <{EX.q}> <{EX.a}> ."},
    )
    repository.commit("2020", {"b.nt": line("c") + f"_:b <{EX.q}> <{EX.a}> ."})
    repository.commit("2022", {"a.nt": None})
    with pytest.warns(HistoryWarning, match="before its parent"):
        convert(from_git(repository.path), *out)
    assert [titles(Archive(*out).at(year)) for year in ("2020", "2021", "2022")] == [[], ["a", "c"], ["c"]]
    assert len(set(Archive(*out).at("2021").subjects())) == 3  # each file's _:b is its own
    for arguments, keywords, cause in [
        ([tmp_path], {}, "not a git repository"),
        ([repository.path, "x.ttl"], {}, "no history"),
        ([repository.path], {"ref": "--all"}, "no such branch"),
    ]:
        with pytest.raises(TimeTravelError, match=cause):
            convert(from_git(*arguments, **keywords), *out)


def test_renames_of_folders_and_of_files_whose_name_is_reused(out, tmp_path):
    repository = Repository(tmp_path / "repo")
    repository.commit("2020", {"onto/a.ttl": line(1), "onto/notes.json": "{"})
    repository.commit("2021", {"onto/a.ttl": line(2)})
    repository.commit(
        "2022", {"onto/a.ttl": None, "src/a.ttl": line(2), "onto/notes.json": None, "src/notes.json": "{"}
    )
    repository.commit("2023", {"onto/a.ttl": line("unrelated"), "src/a.ttl": line(3)})
    repository.commit("2024", {"src/a.ttl": None})
    repository.git("clone", "--bare", ".", str(tmp_path / "bare"))
    for arguments in (
        [repository.path, "src"],
        [repository.path, "src/a.ttl"],
        [repository.path / "src"],
        [tmp_path / "bare", "src"],
    ):
        convert(from_git(*arguments), *out)
        assert [titles(Archive(*out).at(str(year))) for year in range(2020, 2025)] == [
            ["1"],
            ["2"],
            ["2"],
            ["3"],
            [],
        ]


def test_a_broken_file_does_not_hold_back_the_others(out, tmp_path):
    repository = Repository(tmp_path / "repo")
    repository.commit("2020", {"a.ttl": line(1), "b.ttl": line("b")})
    repository.commit("2021", {"a.ttl": line(2), "b.ttl": "oops", "c.ttl": "oops"})
    repository.commit("2022", {"a.ttl": line(3), "b.ttl": None, "c.ttl": None})
    repository.commit("2023", {"a.ttl": None, "renamed.ttl": line(3) + "oops"})
    with pytest.warns(HistoryWarning, match="does not parse"):
        convert(from_git(repository.path), *out)
    assert [titles(Archive(*out).at(str(year))) for year in range(2020, 2024)] == [
        ["1", "b"],
        ["2", "b"],
        ["3"],
        ["3"],
    ]


def test_a_folder_loses_and_misdates_nothing(out, tmp_path):
    for name, value in [("a-2020-01-01", 1), ("b-2020-01-01", 2), ("a-2021-01-01T10:00:00+02:00", 3)]:
        write(tmp_path / "dated" / f"{name}.ttl", line(value))
    convert(from_folder(tmp_path / "dated"), *out)
    assert [titles(Archive(*out).at(when)) for when in ("2020", "2021-01-01T08:00Z")] == [["1", "2"], ["3"]]
    for name, cause in [("2022-01-01.txt", "looks like RDF"), ("2022-01-01.ttl.zst", "cannot be read")]:
        stray = write(tmp_path / "dated" / name, line(4))
        with pytest.raises(TimeTravelError, match=cause):
            convert(from_folder(tmp_path / "dated"), *out)
        stray.unlink()

    releases = [write(tmp_path / "releases" / f"v{n}.ttl", line(n)) for n in ("1.0", "1.0.1", "1.2", "1.10")]
    assert [revision.content for revision in from_folder(tmp_path / "releases", start="2020")] == releases
    write(tmp_path / "cb" / "data-added_1-2.nt", line(2))
    with pytest.warns(HistoryWarning, match="1-2 has no file of deleted triples"):
        from_folder(tmp_path / "cb", start="2020", first=releases[0])


def test_neither_a_patch_nor_a_committed_file_is_overwritten(tmp_path):
    repository = Repository(tmp_path / "repo")
    repository.commit("2020", {"data.nq": line(1)})
    patch = write(tmp_path / "patch.nq", f'H time "2020" .\nA {line(1)}')
    for versions, path in [
        (from_git(repository.path), repository.path / "data.nq"),
        (from_patch(patch), patch),
    ]:
        before = path.read_bytes()
        with pytest.raises(TimeTravelError, match="both an input and an output"):
            convert(versions, path)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: convert([("2020", graph(line(1)))], "out.nq.zst"), "name it .nq"),
        (
            lambda: convert((("2020", Path("no.ttl").read_text()) for _ in "x"), "out.nq"),
            "^no.ttl: No such file",
        ),
        (lambda: convert([("2020", [(EX.a, EX.p, EX.b)])], "out.nq"), "expected an rdflib graph or a path"),
        (lambda: convert([Revision("2020")], "out.nq"), "needs content"),
        (lambda: from_folder(".", start="2020", step=60), "timedelta"),
        (lambda: from_git(".", ["src"]), "an argument of its own"),
        (lambda: from_patch("."), "holds no RDF Patch"),
    ],
)
def test_mistakes(mistake, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TimeTravelError, match=cause):
        mistake()
    assert list(tmp_path.iterdir()) == []


def test_folders_of_copies_and_of_changesets(out, tmp_path):
    for n in range(1, 12):
        write(tmp_path / "ic" / "alldata.IC.nt" / f"{n}.nt.gz", line(n))
        write(tmp_path / "dated" / f"dump-2020-01-{n:02}.ttl", line(n))
        if n > 1:
            write(tmp_path / "cb" / f"data-added_{n - 1}-{n}.nt.gz", line(n))
            write(tmp_path / "cb" / f"data-deleted_{n - 1}-{n}.nt.gz", line(n - 1))
    write(tmp_path / "dated" / "README.md", "# Dumps")
    days = [datetime(2020, 1, 1, tzinfo=UTC) + timedelta(n) for n in range(11)]
    first = tmp_path / "ic" / "alldata.IC.nt" / "1.nt.gz"
    for versions in (
        from_folder(tmp_path / "ic", days),
        from_folder(tmp_path / "dated"),
        from_folder(tmp_path / "cb", start="2020", first=first),
    ):
        convert(versions, *out)
        assert [titles(Archive(*out).at(day)) for day in days] == [[str(n)] for n in range(1, 12)]
    for path in (tmp_path / "cb").glob("*_4-5*"):
        path.unlink()
    for name, keywords, cause in [
        ("ic", {}, "no date"),
        ("ic", {"times": days[1:]}, "holds 11 versions"),
        ("cb", {"start": "2020", "first": first}, "4 to 5 is missing"),
    ]:
        with pytest.raises(TimeTravelError, match=cause):
            from_folder(tmp_path / name, **keywords)


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
def test_rdf_patch(out, tmp_path, line_break):
    patch = (
        f'H id <urn:x> .\nH time "2021-01-01" .\nTX .\nPA "e" <{EX}> .\nD {line("v1")}A {line("x")}D {line("x")}A {line("v2")}'
        f"A <_:b> <{EX.p}> <{EX.a}> <{EX.g}> .\nTC .\nTX .\nA {line('aborted')}TA .\n"
        f'TX .\nH time "2022-01-01" .\nD _:b <{EX.p}> <{EX.a}> <{EX.g}> .\nTC .\n'
    )
    first = ("2020", graph(line("v1")))
    convert(from_patch(write(tmp_path / "c.rdfp.gz", patch.replace("\n", line_break)), first), *out)
    archive = Archive(*out)
    assert [(titles(archive.at(y)), len(archive.at(y))) for y in ("2020", "2021", "2022")] == [
        (["v1"], 1),
        (["v2"], 2),
        (["v2"], 1),
    ]
    for text, cause in [
        (patch[:-5], "cut off"),
        (f"A {line(1)}", "line 1: a change has no date"),
        (patch + "A <x> .", "line 18"),
        ("hello", "not a row"),
        (patch + "H time 2023-01-01 .", "line 18: a time must be in double quotes"),
        (patch + f'H time "2023" . A {line(1)}', "line 18: each row must have a line of its own"),
    ]:
        with pytest.raises(TimeTravelError, match=cause):
            convert(from_patch(write(tmp_path / "c.rdfp", text), first), *out)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (("2019", graph(line("v2"))), r"version 1 \(2019-01-01T00:00:00Z\): times are out of order"),
        (("2021", None, graph(line("never"))), "version 1 .* deletes a triple that is absent.*never"),
        (("2021", "missing.ttl"), "version 1 .* missing.ttl: no such file"),
        (("2021", rdflib.Graph().add((EX.a, Literal("p"), EX.b))), "version 1 .*not RDF"),
        (("2021", rdflib.Graph().add((EX["a/prov/se/1"], EX.p, EX.b))), "version 1 .*read as provenance"),
        (("soon", graph("")), "version 1: cannot read the time"),
        (("2021", rdflib.Graph().add((rdflib.URIRef("a b"), EX.p, EX.b))), "not a valid absolute IRI"),
        (("2021", rdflib.Graph().add((EX.a, EX.p, Literal("\ud800")))), "version 1 .*surrogates"),
        (
            ("2021", rdflib.Graph(identifier=EX["prov/"]).add((EX.a, EX.p, EX.b))),
            "would be read as provenance",
        ),
        ("2021", "expected a pair"),
    ],
)
def test_a_failure_names_the_version_and_harms_nothing(out, second, cause):
    out[0].write_text("precious")
    with pytest.raises(TimeTravelError, match=cause):
        convert([("2020", graph(line("v1"))), second], *out)
    assert [(path.name, path.read_text()) for path in out[0].parent.iterdir()] == [("data.nq", "precious")]


def test_a_failure_between_the_two_renames_is_rolled_back(out, monkeypatch):
    out[0].write_text("precious")
    replace = Path.replace

    def fail_second(path, target):
        if target == out[1]:
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", fail_second)
    with pytest.raises(TimeTravelError, match="No space left"):
        convert([("2020", graph(line("v1")))], *out)
    assert [(path.name, path.read_text()) for path in out[0].parent.iterdir()] == [("data.nq", "precious")]


def test_an_input_is_never_overwritten(tmp_path):
    source = write(tmp_path / "v1.nq", line("v1"))
    with pytest.raises(TimeTravelError, match="both an input and an output"):
        convert([("2020", source)], source, source)
    assert source.read_text() == line("v1")


def test_relative_iris_need_a_base(out, tmp_path):
    copies = [("2020", write(tmp_path / "x.ttl", "<a> <title> 'v1' ."))]
    with pytest.raises(TimeTravelError, match="x.ttl, line 1.*base"):
        convert(copies, *out)
    convert(copies, *out, base=EX)
    assert titles(Archive(*out).at()) == ["v1"]
