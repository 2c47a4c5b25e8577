"""The command, run as a process."""

import csv
import io
import json
import os
import signal
import subprocess
import threading

import pytest
import rdflib
from rdflib import Literal
from rdflib.query import Result
from support import shell
from support.git import Repository
from support.oracle import EX, bag, quads, retitled
from support.proxy import Reply
from support.shell import COMMAND, PLANETS, uncoloured

from rdflib_timetravel import Archive
from rdflib_timetravel.testing import History

TITLES = f"SELECT ?t {{ ?s <{EX.title}> ?t }} ORDER BY ?t"
EVERYTHING = "SELECT * { ?s ?p ?o }"
HOSTILE = "\x1b]0;owned\x07\x1b[2J\x9b31m\r\u202e[bold]:smile:"


def run(*arguments, **keywords):
    return shell.piped([*COMMAND, *arguments], **keywords)


def shown(*arguments, **keywords):
    return shell.on_terminal([*COMMAND, *arguments], **keywords)


def table(ran):
    assert (ran.status, ran.err) == (0, "")
    return list(csv.reader(io.StringIO(ran.out, newline="")))


@pytest.fixture
def books(tmp_path):
    retitled().write(tmp_path / "books.nq")
    return f"--data={tmp_path / 'books.nq'}"


def holding(tmp_path, *values, **about):
    history = History().commit("2020", add=[(EX.a, EX.p, value) for value in values], **about)
    history.write(tmp_path / "values.nq")
    return history, f"--data={tmp_path / 'values.nq'}"


def test_the_query_is_text_a_file_or_standard_input(books, tmp_path):
    (tmp_path / "titles.rq").write_text(TITLES, encoding="utf-16")
    common = ["query", books, "--at=2020-06", "--format=csv"]
    for ran in (
        run(*common, TITLES),
        run(*common, "-f", tmp_path / "titles.rq"),
        run(*common, stdin=TITLES.encode()),
    ):
        assert table(ran) == [["t"], ["gone"], ["v1"]]


Y2020, Y2021, Y2022 = (f"{year}-01-01T00:00:00Z" for year in (2020, 2021, 2022))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            "--from=2021",
            [["start", "end", "t"], [Y2021, Y2022, "gone"], [Y2021, Y2022, "v2"], [Y2022, "", "v2"]],
        ),
        ("--spans --from=2021", [["start", "end", "t"], [Y2021, Y2022, "gone"], [Y2021, "", "v2"]]),
        (
            "--diff --from=2020 --to=2021",
            [["time", "change", "t"], [Y2021, "removed", "v1"], [Y2021, "added", "v2"]],
        ),
        ("--changes --from=2021", [["time", "change", "t"], [Y2022, "removed", "gone"]]),
    ],
)
def test_queries_across_time(books, options, expected):
    assert table(run("query", books, *options.split(), "--format=csv", TITLES)) == expected


@pytest.mark.parametrize("form", ["tsv", "json"])
def test_rdflib_reads_our_results_back(tmp_path, form):
    values = [
        Literal(7),
        Literal(-1),
        Literal("x", lang="en"),
        Literal('a\t"b"\n\\ é 😀'),
        Literal(1.5),
        EX.b,
    ]
    history, data = holding(tmp_path, *values)
    result = Result.parse(
        io.BytesIO(run("query", data, "--format", form, EVERYTHING).out.encode()), format=form
    )
    assert [*map(str, result.vars)] == ["s", "p", "o"]
    assert bag(result) == bag(history.expected("2020"))


def test_a_formula_stays_text(tmp_path):
    _, data = holding(tmp_path, Literal("=1+1"), Literal("@x"), Literal("-5"))
    query = "SELECT ?o { ?s ?p ?o } ORDER BY ?o"
    assert table(run("query", data, "--format=csv", query)) == [["o"], ["-5"], ["'=1+1"], ["'@x"]]
    assert run("query", data, query).out.split() == ["?o", '"-5"', '"\\u003D1+1"', '"\\u0040x"']


def test_ask_and_construct(books):
    assert (
        json.loads(run("query", books, "--format=json", f"ASK {{ <{EX.b}> ?p ?o }}").out)["boolean"] is False
    )
    copy = "CONSTRUCT WHERE { ?s ?p ?o }"
    built = rdflib.Graph().parse(data=run("query", books, "--at=2020", copy).out, format="turtle")
    assert set(built) == set(retitled().expected("2020"))
    patch = run("query", books, "--changes", "--from=2021", "--format=patch", copy).out
    assert patch == f'H time "{Y2022}" .\nTX .\nD <{EX.b}> <{EX.title}> "gone" .\nTC .\n'


@pytest.mark.parametrize("form", ["nquads", "trig", "json-ld"])
def test_show(books, form):
    dataset = rdflib.Dataset().parse(
        data=run("show", books, "--at=2021-06", "--format", form).out, format=form
    )
    assert quads(dataset) == quads(retitled().expected_dataset("2021-06"))


@pytest.mark.parametrize("form", ["turtle", "trig", "n3", "longturtle", "json-ld", "xml", "trix"])
def test_show_keeps_every_digit(tmp_path, form):
    history, data = holding(tmp_path, Literal(51.50735091), Literal("5", datatype=rdflib.XSD.decimal))
    text = run("show", data, "--format", form).out
    shown = rdflib.Dataset(default_union=True).parse(data=text, format=form.removeprefix("long"))
    assert set(shown.triples((None, None, None))) == set(history.expected("2020"))
    assert "urn:x-rdflib" not in text


def test_show_one_entity(books):
    assert (
        run("show", books, "--at=2020", "--format=nt", f"<{EX.b}>").out == f'<{EX.b}> <{EX.title}> "gone" .\n'
    )
    assert run("show", books, EX.b).err == f"note: <{EX.b}> has no triples now\n"


def test_log_and_blame(books):
    assert [row[:5] for row in table(run("log", books, "--format=csv", EX.a))[1:]] == [
        [Y2021, str(EX.a), "modification", "1", "1"],
        [Y2020, str(EX.a), "creation", "2", "0"],
    ]
    assert sorted(row[:4] for row in table(run("blame", books, "--format=csv", EX.a))[1:]) == [
        [Y2020, str(EX.ada), str(EX.cites), str(EX.b)],
        [Y2021, str(EX.bo), str(EX.title), "v2"],
    ]


def test_diff_is_a_patch_in_a_pipe_and_coloured_on_a_terminal(books):
    interval = ["diff", books, "--from=2020", "--to=2021"]
    lines = [
        f'{mark} <{EX.a}> <{EX.title}> "{title}" <{EX.g}> .' for mark, title in (("D", "v1"), ("A", "v2"))
    ]
    assert run(*interval).out.splitlines() == ["TX .", *lines, "TC ."]
    state = retitled().expected_dataset("2020")
    state.update(run(*interval, "--format=sparql").out)
    assert quads(state) == quads(retitled().expected_dataset("2021"))
    coloured = shown(*interval).out
    assert f'\x1b[31m  - <{EX.title}> "v1"' in coloured
    assert f'\x1b[32m  + <{EX.title}> "v2"' in coloured


def test_damage_is_listed_warned_of_or_refused(tmp_path):
    lost = [
        line
        for line in retitled().nquads().splitlines(True)
        if not ("hasUpdateQuery" in line and "v1" in line)
    ]
    (tmp_path / "lost.nq").write_text("".join(lost))
    data = f"--data={tmp_path / 'lost.nq'}"
    checked = run("check", data)
    assert checked.status == 1
    assert f'"missing-update"\t<{EX.a}>\t<{EX.a}/prov/se/2>' in checked.out
    assert run("check", "-d", PLANETS).status == 0
    warned, refused = (run("show", data, "--at=2020", "--on-damage", how, EX.a) for how in ("warn", "raise"))
    assert (warned.status, refused.status, refused.out) == (0, 1, "")
    assert warned.err.startswith(f"warning: damaged provenance of <{EX.a}>")
    assert refused.err == warned.err.replace("warning", "error", 1)


@pytest.mark.parametrize(
    "arguments",
    [
        ["query", EVERYTHING],
        ["query", "--format=csv", EVERYTHING],
        ["query", "--format=json", EVERYTHING],
        ["show"],
        ["log", "-p"],
        ["diff", "--from=2019"],
        ["blame", EX.a],
    ],
    ids=" ".join,
)
def test_control_characters_never_reach_the_terminal(tmp_path, arguments):
    _, data = holding(tmp_path, Literal(HOSTILE), description=HOSTILE)
    text = uncoloured(shown(*arguments, data, COLUMNS="300").out)
    assert "[bold]:smile:" in text
    assert not set(text) & set("\x1b\x07\x9b\r\u202e")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["show"], 2, "give --data"),
        (["show", "-d", "absent\x1b.nq"], 1, "absent\\u001B.nq"),
        (["show", "-d", PLANETS, "--at=03/04/2021"], 1, "ambiguous"),
        (["show", "-d", PLANETS, "--format=pdf"], 2, "must be one of"),
        (["query", "-d", PLANETS, "SELECT * { ?s ex:p ?o }"], 1, "the prefix 'ex:' is not declared"),
        (["query", "-d", PLANETS, "--at=2020", "--changes", EVERYTHING], 2, "either --at"),
        (["diff", "-d", PLANETS, "--from=2021", "--to=2020"], 1, "before the start"),
        (["blame", "-d", PLANETS, "pluto"], 1, "absolute IRI"),
        (["lgo"], 2, "lgo"),
    ],
)
def test_an_error_is_one_line(arguments, status, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # In a repository, a command with no source would read that.
    ran = run(*arguments)
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1)
    assert ran.err.startswith("error: ")
    assert cause in ran.err


def test_sources_and_credentials_from_the_environment(oxigraph, proxy_to):
    proxy = proxy_to(oxigraph.load(retitled()))
    query, source = ["query", "--format=csv", TITLES], {"RDFLIB_TIMETRAVEL_DATA": proxy.url}
    assert table(run(*query, **source, RDFLIB_TIMETRAVEL_USER="u", RDFLIB_TIMETRAVEL_PASSWORD="p")) == [
        ["t"],
        ["v2"],
    ]
    assert {request.headers["Authorization"] for request in proxy.requests} == {"Basic dTpw"}
    proxy.fault = lambda request, _: Reply(400, request.headers["Authorization"].encode())
    refused = run(*query, **source, RDFLIB_TIMETRAVEL_TOKEN="s3cret")
    assert proxy.requests[-1].headers["Authorization"] == "Bearer s3cret"
    assert "HTTP 400" in refused.err
    assert "s3cret" not in refused.err


@pytest.mark.parametrize(
    "arguments", [["show"], ["query", "--format=table", EVERYTHING], ["log", "-p"]], ids=" ".join
)
def test_a_closed_pipe_is_quiet(books, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *arguments, books], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("hanging", [0, 2], ids=["the first request", "a request made by a thread"])
def test_ctrl_c_is_quiet_and_does_not_wait_for_the_server(oxigraph, proxy_to, hanging):
    proxy, asked, over = proxy_to(oxigraph.load(retitled())), threading.Event(), threading.Event()

    def hang(request, forward):
        if request.number >= hanging:
            asked.set()
            over.wait(100)
        return forward()

    proxy.fault = hang
    with subprocess.Popen(
        [*COMMAND, "query", "-d", proxy.url, TITLES],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509 - a background job ignores it
    ) as process:
        try:
            assert asked.wait(60)
            process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read()) == (130, b"")
        finally:
            over.set()


def test_convert_a_git_repository_with_progress(tmp_path):
    repository = Repository(tmp_path / "repository")
    for year in (2020, 2021):
        repository.commit(year, {"book.ttl": f'<{EX.a}> <{EX.title}> "of {year}" .'}, f"The {year} title")
    ran = shown("convert", repository.path, "-d", tmp_path / "out.nq.gz", stream="stderr")
    assert "Converting" in ran.err
    assert "versions: 2, entities: 1, snapshots: 2" in ran.err
    versions = Archive(tmp_path / "out.nq.gz").history(EX.a)
    assert [(v.time.year, v.description) for v in versions] == [
        (2020, "The 2020 title"),
        (2021, "The 2021 title"),
    ]


@pytest.mark.parametrize(
    "inputs",
    [
        ["copies"],
        ["2020=copies/v-2020-01-01.nt", "2021=copies/v-2021-01-01.nt"],
        ["c.rdfp", "--first=copies/v-2020-01-01.nt", "--start=2020"],
    ],
    ids=["folder", "copies", "patch"],
)
def test_convert_other_inputs(tmp_path, inputs):
    old, new = (f'<{EX.a}> <{EX.title}> "{title}" .\n' for title in ("old", "new"))
    (tmp_path / "copies").mkdir()
    for year, text in ((2020, old), (2021, new)):
        (tmp_path / "copies" / f"v-{year}-01-01.nt").write_text(text)
    (tmp_path / "c.rdfp").write_text(f'H time "2021-01-01T00:00:00Z" .\nD {old}A {new}')
    assert run("convert", *inputs, "-d", "d.nq", "--provenance", "p.nq", cwd=tmp_path).status == 0
    archive = Archive(tmp_path / "d.nq", tmp_path / "p.nq")
    assert [str(archive.at(when).value(EX.a, EX.title)) for when in ("2020-12", "2021")] == ["old", "new"]


def test_convert_does_not_guess_where_it_could_be_wrong(tmp_path):
    repository = Repository(tmp_path / "repository")
    triples = [f'<{EX.a}> <{EX.title}> "{n}" .' for n in range(2)]
    repository.commit(
        2020, {"src/a.ttl": triples[0], "src/b.ttl": triples[1], "dumps/2019-01-01.ttl": triples[0]}
    )

    def convert(*arguments):
        return run("convert", *arguments, "-d", tmp_path / "out.nq", cwd=repository.path).err

    assert "from a git history (versions: 1," in convert("src")
    assert "give --kind folder or --kind git" in convert("dumps")
    assert "from a folder of versions" in convert("dumps", "--kind=folder")
    assert "--agent does not apply to a git history" in convert("src", "--agent=urn:x:me")
