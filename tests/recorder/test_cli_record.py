"""The commands that write."""

import pytest
from support.command import command
from support.recording import places
from support.servers import select
from support.spelled import DEFAULT, A, B, C, P, Quad, typed

DUNE = f'INSERT DATA {{ {A} {P} "Dune" }}'


def where(place):
    if place.kind == "file":
        return ["-d", place.paths[0]]
    data, provenance = place.servers
    return [
        *["-d", data.url, "--update-url", data.update_url],
        *["--provenance", provenance.url, "--provenance-update-url", provenance.update_url],
    ]


def title(text):
    return {Quad(A, P, f'"{text}"', DEFAULT)}


@places("file", "two oxigraphs")
def test_record_revert_and_restore(place, tmp_path):
    def run(*arguments):
        before = place.everything()
        rehearsal = command(*arguments, *where(place), "--dry-run")
        assert (rehearsal.status, place.everything()) == (0, before)
        assert "+ " in rehearsal.out
        ran = command(*arguments, *where(place))
        assert (ran.status, ran.err) == (0, "")
        return ran.out.strip()

    first = run("record", "-u", DUNE, "-m", "Add a book", "--agent", "https://example.org/ada")
    (tmp_path / "dump.ttl").write_text(f'{A} {P} "Dnue" .')
    mistake = run("record", tmp_path / "dump.ttl", "--message", "Nightly dump")
    assert place.data() == title("Dnue")
    run("revert", mistake)
    assert place.data() == title("Dune")
    run("restore", "ex:a", "--prefix", "ex=https://example.org/", "--at", mistake, "-m", "It was right")
    assert place.data() == title("Dnue")
    commits = place.archive().commits()
    assert [commit.id for commit in commits[:2]] == [first, mistake]
    assert [commit.description for commit in commits] == [
        "Add a book",
        "Nightly dump",
        'Revert "Nightly dump"',
        "It was right",
    ]

    again = command("record", tmp_path / "dump.ttl", *where(place))
    assert (again.status, again.out, again.err) == (0, "", "note: nothing changed, so there is no commit\n")


@places("file", "two oxigraphs")
def test_tag_merge_and_restore_with_links(place):
    def run(*arguments):
        ran = command(*arguments, *where(place))
        assert (ran.status, ran.err) == (0, "")
        return ran.out.strip()

    first = place.recorder().update(f'INSERT DATA {{ {A} {P} "Dune" . {B} {P} "Dune" . {C} {P} {B} }}')
    before = place.data()
    assert run("tag", "v1") == first.id
    run("merge", "ex:a", B, "--prefix", "ex=https://example.org/", "-m", "Same book")
    assert place.data() == title("Dune") | {Quad(C, P, A, DEFAULT)}
    assert "--move" in command("tag", "v1", *where(place)).err
    run("restore", C, "--at", "v1", "--with-deleted")
    assert place.data() == before


@places("file")
@pytest.mark.parametrize(
    ("arguments", "kept"),
    [(["ex:p", '"Dune"'], 2), ([P, '"1965"^^xsd:gYear'], 2), (["ex:p", "ex:b"], 2), (["ex:p"], 0), ([], 0)],
)
def test_erase_shows_what_would_go_and_needs_a_yes(place, arguments, kept):
    place.recorder().update(f'INSERT DATA {{ {A} {P} "Dune", {typed(1965, "gYear")}, {B} }}')
    before = place.everything()
    erase = ["erase", A, *arguments, "--prefix", "ex=https://example.org/", *where(place)]
    shown = command(*erase)
    assert (shown.status, shown.out.count("  - "), place.everything()) == (1, 3 - kept, before)
    assert "add --yes" in shown.err
    done = command(*erase, "--yes")
    first, erasure = place.archive().commits()
    assert (done.status, done.out) == (0, f"{erasure.id}\n")
    assert len(place.archive().at(first)) == kept
    again = command(*erase, "--yes")
    assert (again.status, again.out) == (0, "")


@places("file")
@pytest.mark.parametrize("value", ["ada@example.org", "1, 2", "1 } ; INSERT DATA { <a:a> <a:a> 1", "[]", ""])
def test_a_value_to_erase_is_one_term(place, value):
    place.recorder().update(f"INSERT DATA {{ {A} {P} 1 }}")
    before = place.everything()
    ran = command("erase", A, P, value, "--yes", *where(place))
    assert (ran.status, place.everything()) == (2, before)
    assert "one term" in ran.err


@places("file")
def test_an_update_that_misses_a_named_graph_gets_a_hint(place):
    place.load(f'{A} {P} "Dune" <urn:x:g> .\n')
    ran = command("record", *where(place), "-u", f"DELETE WHERE {{ {A} ?p ?o }}")
    assert "saw only the default graph" in ran.err
    ran = command("record", *where(place), "-u", f"DELETE WHERE {{ GRAPH <urn:x:h> {{ {A} ?p ?o }} }}")
    assert ran.err == "note: nothing changed, so there is no commit\n"


@places("virtuoso")
@pytest.mark.parametrize(
    ("flags", "written"), [([], '"Dune"'), (["--typed-strings"], typed("Dune", "string"))]
)
def test_strings_can_be_typed_on_a_server_that_tells_the_two_apart(place, flags, written):
    (server,) = place.servers
    assert command("record", "-d", server.url, "--graph", "urn:x:g", "-u", DUNE, *flags).status == 0
    assert select(server.url, f"SELECT ?s {{ GRAPH <urn:x:g> {{ ?s ?p {written} }} }}") == [
        {"s": A.strip("<>")}
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["record", "-u", DUNE], "say where to record"),
        (["record", "-d", "h.nq"], "give one of"),
        (["record", "-d", "h.nq", "-u", DUNE, "--when", "2020"], "are for a COPY"),
        (
            ["record", "-d", "h.nq", "-u", DUNE, "--update-url", "https://example.org/update"],
            "h.nq is a file",
        ),
        (["record", "-d", "h.nq", "absent.ttl"], "no such file"),
        (["record", "-d", "h.nq", "-u", "INSERT"], "cannot parse the update"),
        (["revert", "-d", "h.nq", "nonsense"], "there is no commit"),
    ],
)
def test_an_error_is_one_line(arguments, cause, tmp_path):
    ran = command(*arguments, cwd=tmp_path)
    assert ran.status != 0
    assert cause in ran.err
    assert ran.err.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


@places("file")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_update_file_as_windows_saves_it(place, tmp_path, encoding):
    path = tmp_path / "update.ru"
    path.write_text(f'INSERT DATA {{ {A} {P} """Düne\nII""" }}', encoding=encoding, newline="\r\n")
    assert command("record", "--update-file", path, *where(place)).status == 0
    assert place.data() == title("Düne\\nII")
