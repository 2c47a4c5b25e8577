"""The commands, run in a git repository."""

import json

import pytest
from support import shell
from support.command import command
from support.git import Repository
from support.shell import COMMAND, PLANETS

PREFIXES = """
@prefix zoo: <https://example.org/zoo#> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
"""
EXAMPLE = "@prefix : <https://example.org/example#> . :rex a <https://example.org/zoo#Dog> ."


def ontology(food, comment="Barks."):
    return f"""{PREFIXES}
    zoo:Cat rdfs:comment "{comment}" .
    zoo:Dog a owl:Class ; rdfs:subClassOf [ owl:onProperty zoo:eats ; owl:someValuesFrom zoo:{food} ] .
    """


@pytest.fixture
def zoo(tmp_path):
    repository = Repository(tmp_path / "zoo")
    repository.commit(2020, {"src/zoo.ttl": ontology("Meat"), "examples/rex.ttl": EXAMPLE}, "Start")
    repository.git("tag", "v1")
    repository.commit(2021, {"src/zoo.ttl": ontology("Kibble", "Purrs.")}, "Feed them kibble")
    repository.git("tag", "v2")
    return repository


def test_the_repository_that_a_command_is_run_in_is_its_source(zoo):
    ran = command("diff", "--from=v1", "--to=v2", ":Dog", cwd=zoo.path / "examples")
    assert ran.out.splitlines() == [
        "zoo:Dog",
        "  - rdfs:subClassOf [ owl:onProperty zoo:eats ; owl:someValuesFrom zoo:Meat ]",
        "  + rdfs:subClassOf [ owl:onProperty zoo:eats ; owl:someValuesFrom zoo:Kibble ]",
    ]
    assert (
        ran.err
        == "note: reading 2 files together: examples/rex.ttl, src/zoo.ttl; choose among them with --path\n"
    )
    assert "pluto" in command("show", "-d", PLANETS, cwd=zoo.path).out
    assert "pluto" in shell.piped([*COMMAND, "show"], cwd=zoo.path, RDFLIB_TIMETRAVEL_DATA=str(PLANETS)).out


def test_each_way_to_choose_the_files(zoo, tmp_path):
    zoo.git("clone", "--bare", ".", tmp_path / "bare")
    (tmp_path / "link").symlink_to(zoo.path)
    ways = [
        (zoo.path, ["--path=src"]),
        (zoo.path / "examples", ["--path=../src/zoo.ttl"]),
        (zoo.path, ["--path", tmp_path / "link" / "src"]),
        (tmp_path, ["--git=zoo/src"]),
        (tmp_path, ["--git=zoo/src/zoo.ttl", "--no-index"]),
        (tmp_path, ["--git=bare", "--path=src/zoo.ttl"]),
        (tmp_path / "bare", ["--path=src"]),
    ]
    for folder, options in ways:
        ran = command("query", "--format=csv", "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", *options, cwd=folder)
        assert (ran.status, ran.out.split(), ran.err) == (0, ["n", "5"], ""), options


def test_many_files_are_counted_by_folder(zoo):
    zoo.commit(2022, {f"releases/{n}.ttl": ontology("Meat") for n in range(7)})
    assert (
        "reading 9 files together: releases/ (7), examples/ (1), src/ (1);"
        in command("log", cwd=zoo.path).err
    )


def test_a_submodule_gets_a_note_and_is_no_damage(zoo):
    zoo.git("update-index", "--add", "--cacheinfo", f"160000,{'1' * 40},imports")
    zoo.git("commit", "--message", "Add a submodule")
    ran = command("show", "--on-damage=raise", ":Dog", cwd=zoo.path)
    assert (ran.status, ran.err.splitlines()[1:]) == (0, ["note: submodules are not read: imports"])
    assert "is a submodule" in command("show", "--path=imports", cwd=zoo.path).err


def test_log_and_blame_name_commits(zoo):
    second, first = zoo.git("rev-list", "HEAD").split()
    headings = [line for line in command("log", "-p", cwd=zoo.path).out.splitlines() if line.startswith("20")]
    assert headings == [
        f"2021-01-01T00:00:00Z  {second[:12]} (v2)",
        f"2020-01-01T00:00:00Z  {first[:12]} (v1)",
    ]
    assert f"{second[:12]}  modification of zoo:Dog" in command("log", ":Dog", cwd=zoo.path).out
    for entity in ([], [":Dog"]):
        since = command("log", "--from=v1", *entity, cwd=zoo.path).out
        assert (second[:12] in since, first[:12] in since) == (True, False)
    assert f"Z  {second[:12]}" not in command("log", "--ref=v1", cwd=zoo.path).out
    blamed = command("blame", "--at", first[:12], "--format=csv", ":Dog", cwd=zoo.path).out.splitlines()
    assert {line.rpartition(",")[2] for line in blamed} == {"source", f"urn:git:commit:{first}"}


def test_release_notes_put_changes_to_text_last(zoo):
    markdown = command("diff", "--from=v1", "--format=markdown", cwd=zoo.path).out
    assert [line for line in markdown.splitlines() if line.startswith("##")] == [
        "## Other changes",
        "### `zoo:Dog`",
        "## Other changes, to text only",
        "### `zoo:Cat`",
    ]
    notes = json.loads(command("diff", "--from=v1", "--format=json", cwd=zoo.path).out)
    assert [change["entity"][-3:] for change in notes["changed"]] == ["Cat", "Dog"]


def test_the_status_says_whether_anything_changed(zoo):
    statuses = [
        command("diff", "--exit-code", "--from", start, cwd=zoo.path).status for start in ("v2", "v1", "v9")
    ]
    assert statuses == [0, 1, 2]
    zoo.commit(2022, {"src/zoo.ttl": "zoo:Dog a"})
    ran = command("diff", "--exit-code", "--from=v2", cwd=zoo.path)
    assert (ran.status, "does not parse" in ran.err.splitlines()[-1]) == (2, True)
    assert command("diff", "--exit-code", "--from=v2", "--on-damage=warn", cwd=zoo.path).status == 0


def test_edits_that_are_not_committed_get_a_note(zoo):
    (zoo.path / "src" / "zoo.ttl").write_text(ontology("Fish"))
    index = (zoo.path / ".git" / "index").stat().st_mtime_ns
    assert "not committed are left out: src/zoo.ttl" in command("diff", "--from=HEAD", cwd=zoo.path).err
    assert "not committed" not in command("diff", "--from=HEAD", "--path=examples", cwd=zoo.path).err
    assert (zoo.path / ".git" / "index").stat().st_mtime_ns == index


def test_a_file_that_had_another_name_gets_a_note(zoo):
    zoo.commit(2022, {"src/zoo.ttl": None, "zoo.nt": "<urn:a> <urn:b> <urn:c> ."})
    arguments = ["diff", "--from=v2", "--path=zoo.nt"]
    assert "the files hold nothing at v2" in command(*arguments, cwd=zoo.path).err
    assert command(*arguments, "--path=src/zoo.ttl", cwd=zoo.path).err == ""


def test_names_are_those_of_the_moment(tmp_path):
    repository = Repository(tmp_path / "terms")
    for year in (2020, 2021):
        repository.commit(
            year, {"terms.ttl": f"# Terms\n@base <https://example.org/{year}/> . <n1> <next> <n2> ."}
        )
    assert (
        command("diff", "--from=2019", "--to=HEAD~1", ":n1", cwd=repository.path).out
        == ":n1\n  + :next :n2\n"
    )
    assert "2021/n1" in command("show", "--format=nt", ":n1", cwd=repository.path).out


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["show", "--at=v9"], 1, "no such branch, tag or commit as 'v9'"),
        (["show", "--ref=v9"], 1, "'v9'"),
        (["show", "--path=absent.ttl"], 1, "absent.ttl: git has no history of it"),
        (["show", "--git=.."], 1, "not a git repository"),
        (["show", "--git="], 2, "cannot be empty"),
        (["show", "--path=src", "-d", PLANETS], 2, "leave out --data"),
        (["show", "-d", "src/zoo.ttl"], 1, "--git"),
        (["show", "-d", "127.0.0.1:7878/query"], 1, "starts with http://"),
        (["diff", "--from=v1", "--format=sparql"], 1, "use --format patch"),
    ],
)
def test_an_error_names_its_cause(zoo, arguments, status, cause):
    ran = command(*arguments, cwd=zoo.path)
    assert (ran.status, ran.out) == (status, "")
    assert cause in ran.err.splitlines()[-1]


def test_a_cache_folder_that_cannot_be_made_does_not_cost_the_answer(zoo, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(tmp_path / "file" / "cache"))
    ran = command("show", "--at=v1", ":Dog", cwd=zoo.path)
    assert "zoo:Meat" in ran.out
    assert "cannot write the index" in ran.err


def test_the_first_opening_shows_progress(zoo, tmp_path):
    ran = shell.on_terminal(
        [*COMMAND, "log"], cwd=zoo.path, stream="stderr", RDFLIB_TIMETRAVEL_CACHE=str(tmp_path)
    )
    assert "━" in ran.err
    assert "Feed them kibble" in ran.out
