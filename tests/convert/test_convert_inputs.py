"""Repositories, folders and patches as people keep them, and histories that must not be lost."""

import hashlib
import os
import warnings

import pytest
import rdflib
from support.git import Repository
from support.oracle import EX, titles
from support.shell import COMMAND, piped

from rdflib_timetravel import (
    Archive,
    HistoryWarning,
    TimeTravelError,
    convert,
    from_folder,
    from_git,
    from_patch,
)


def line(value):
    return f'<{EX.a}> <{EX.title}> "{value}" .\n'


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "repo")


@pytest.fixture
def converted(tmp_path):
    """Converts, and gives the titles in each year from 2020 and the warnings."""

    def converted(make_versions, years):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HistoryWarning)
            convert(make_versions(), tmp_path / "out.nq")
        archive = Archive(tmp_path / "out.nq")
        states = [titles(archive.at(f"{year}-06")) for year in range(2020, 2020 + years)]
        return states, [str(each.message) for each in caught if each.category is HistoryWarning]

    return converted


def link(repository, name, target):
    (repository.path / name).unlink(missing_ok=True)
    (repository.path / name).symlink_to(target)


def test_a_file_that_never_parses_keeps_no_other_alive_and_is_reported_once(repository, converted):
    repository.commit(2020, {"a.ttl": line("a"), "b.ttl": line("gone") * 5, "template.ttl": "{{ one }}"})
    repository.commit(2021, {"b.ttl": None, "template.ttl": "{{ two }}", "other.ttl": "{{ new }}"})
    repository.commit(2022, {"a.ttl": None, "c.ttl": line("a")})
    repository.commit(2023, {"c.ttl": line("c"), "template.ttl": None, "moved.ttl": "{{ two }}"})
    states, said = converted(lambda: from_git(repository.path), 4)
    assert states == [["a", "gone"], ["a"], ["a"], ["c"]]
    assert len(said) == 2
    assert "template.ttl" in said[0]
    assert "other.ttl" in said[1]


def test_links_are_followed_within_the_repository(repository, converted, tmp_path):
    repository.commit(2020, {"latest.ttl": line(1)})
    link(repository, "latest.ttl", "v2/onto.ttl")
    repository.commit(2021, {"v2/onto.ttl": line(2)})
    link(repository, "current", "v2")
    link(repository, "latest.ttl", "./current/onto.ttl")
    repository.commit(2022, {"v2/onto.ttl": line(3)})
    link(repository, "current", "v3")
    repository.commit(2023, {"v3/onto.ttl": line(4)})
    assert converted(lambda: from_git(repository.path, "latest.ttl"), 4) == ([["1"], ["2"], ["3"], ["4"]], [])
    for path in ("current", "current/onto.ttl"):
        assert converted(lambda path=path: from_git(repository.path, path), 4) == ([[], [], ["3"], ["4"]], [])

    write(tmp_path / "outside.ttl", line("outside"))
    for name, target in [
        ("up.ttl", "../outside.ttl"),
        ("abs.ttl", tmp_path / "outside.ttl"),
        ("o.ttl", "o.ttl"),
    ]:
        link(repository, name, target)
    repository.commit(2024, {})
    states, said = converted(lambda: from_git(repository.path), 5)
    assert states[4] == ["3", "4"]
    assert ["is a link to something that is not in the repository" in text for text in said] == [True] * 3


def test_a_link_beside_its_target_does_not_double_blank_nodes(repository, tmp_path):
    link(repository, "latest.ttl", "v1.ttl")
    repository.commit(2020, {"v1.ttl": f"<{EX.a}> <{EX.p}> [] ."})
    convert(from_git(repository.path), tmp_path / "out.nq")
    assert len(Archive(tmp_path / "out.nq").at()) == 1


def test_a_submodule_is_reported_once(repository, converted):
    inner = Repository(repository.path / "imports")
    for year in (2020, 2021):
        inner.commit(year, {"b.ttl": line(f"b{year}")})
        repository.commit(year, {"a.ttl": line(year)})
    states, said = converted(lambda: from_git(repository.path), 2)
    assert states == [["2020"], ["2021"]]
    assert ["imports: is a submodule" in text for text in said] == [True]
    with pytest.raises(TimeTravelError, match="is in a submodule"):
        from_git(repository.path, "imports/b.ttl")


def test_names_that_are_not_utf_8(repository, converted):
    first, second = os.fsdecode(b"caf\xe9.ttl"), os.fsdecode(b"caf\xe8.ttl")
    try:
        write(repository.path / first, line(1))
    except OSError:
        pytest.skip("this file system takes only Unicode names")
    repository.commit(2020, {second: line(2)})
    repository.commit(2021, {first: line(3), second: "oops"})
    states, said = converted(lambda: from_git(repository.path), 2)
    assert states == [["1", "2"], ["2", "3"]]
    assert "caf\\xe8.ttl" in said[0]
    assert converted(lambda: from_git(repository.path, first), 2) == ([["1"], ["3"]], [])


def test_git_lfs(repository, converted):
    for year in (2020, 2021):
        digest = hashlib.sha256(line(year).encode()).hexdigest()
        pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{digest}\nsize {len(line(year))}\n"
        repository.commit(year, {"a.nt": pointer})
        if year == 2020:
            write(repository.path / ".git/lfs/objects" / digest[:2] / digest[2:4] / digest, line(year))
    states, said = converted(lambda: list(from_git(repository.path)), 2)
    assert states == [["2020"], ["2020"]]
    assert ["git lfs fetch --all" in text for text in said] == [True]


@pytest.mark.parametrize("content", ["", "\n"])
def test_a_file_emptied_in_git_is_reported(repository, converted, content):
    repository.commit(2020, {"a.ttl": line(1)})
    repository.commit(2021, {"a.ttl": content})
    states, said = converted(lambda: from_git(repository.path), 2)
    assert states == [["1"], []]
    assert ["a.ttl is empty" in text for text in said] == [True]


@pytest.mark.parametrize("names", [["history.nq"], ["data.nq", "provenance.nq.gz"]])
def test_a_committed_history_is_not_an_input(repository, converted, names):
    outputs = [repository.path / name for name in names]
    for year in (2020, 2021, 2022):
        repository.commit(year, {"source.nq": line(year)})
        assert convert(from_git(repository.path), *outputs).kept == ()
    states, said = converted(lambda: from_git(repository.path), 3)
    assert states == [["2020"], ["2021"], ["2022"]]
    assert ["part of a converted history" in text for text in said] == [True] * len(names)


def test_a_history_in_the_folder_of_versions_is_not_an_input(tmp_path):
    for year in (2020, 2021):
        write(tmp_path / f"{year}-01-01.nt", line(year))
        assert convert(from_folder(tmp_path), tmp_path / "history.nq").versions == year - 2019


@pytest.mark.parametrize(
    ("suffixes", "versions", "warns"),
    [
        (["_0001", "_0002"], 1, False),
        (["_0000", "_0001", "_0002"], 1, False),
        (["_000001", "_000002"], 1, False),
        (["_0900", "_1700"], 2, True),
        (["_0001", "_0003"], 2, True),
        (["_090000", "_170000"], 2, False),
        (["T0001", "T0002"], 2, False),
        (["T09:00+05:00", "T08:00Z"], 2, False),
    ],
)
def test_numbered_parts_are_not_clock_times(tmp_path, converted, suffixes, versions, warns):
    for number, suffix in enumerate(suffixes):
        write(tmp_path / "in" / f"dump-2020-03-01{suffix}.nt", line(number))
    states, said = converted(lambda: from_folder(tmp_path / "in"), 1)
    everything = [str(number) for number in range(len(suffixes))]
    assert states == [everything if versions == 1 else everything[-1:]]
    assert ["two times of day" in text for text in said] == [True] * warns


@pytest.mark.parametrize(
    ("clock", "time"),
    [
        ("T09", "09:00:00"),
        ("T09.30", "09:30:00"),
        ("T09_30_15", "09:30:15"),
        (" 09.30.15", "09:30:15"),
        ("-09-30-15", "09:30:15"),
        ("_09h30", "09:30:00"),
        ("T0930_2", "09:30:00"),
        ("T0930-0002", "09:30:00"),
        ("T0930-0500", "14:30:00"),
        ("T09:30+02", "07:30:00"),
        ("T09:30:15.25+02:00", "07:30:15.250000"),
        ("T09-30-15-250Z", "09:30:15.250000"),
        ("-2020-03-02", "00:00:00"),
    ],
)
def test_a_time_in_a_name(tmp_path, clock, time):
    write(tmp_path / "in" / f"dump-2020-03-01{clock}.nt", line(1))
    convert(from_folder(tmp_path / "in"), tmp_path / "out.nq")
    assert [each.isoformat() for each in Archive(tmp_path / "out.nq").times()] == [f"2020-03-01T{time}+00:00"]


@pytest.mark.parametrize(
    ("suffixes", "warns"),
    [
        (["_09", "_17"], True),
        (["-0900", "-1700"], True),
        (["_0059", "_0075"], True),
        ([".part1", ".part3"], True),
        (["_0001-of-0002", "_0002-of-0002"], False),
        (["-people", "-places"], False),
    ],
)
def test_parts_that_may_be_times_or_have_a_gap_are_reported(tmp_path, converted, suffixes, warns):
    for number, suffix in enumerate(suffixes):
        write(tmp_path / "in" / f"dump-2020-03-01{suffix}.nt", line(number))
    states, said = converted(lambda: from_folder(tmp_path / "in"), 1)
    assert states == [["0", "1"]]
    assert ["parts of one version" in text for text in said] == [True] * warns


@pytest.mark.parametrize("text", ["", "\n", "\ufeff \r\n"])
@pytest.mark.parametrize("empty", ["2021-01-01.nt", "2021-01-01.rdf", "2021-01-01/part.nt"])
def test_an_empty_file_deletes_nothing(tmp_path, converted, empty, text):
    write(tmp_path / "in/2020-01-01.nt", line(1))
    write(tmp_path / "in" / empty, text)
    write(tmp_path / "in/2022-01-01.nt", "# No triples")
    states, said = converted(lambda: from_folder(tmp_path / "in"), 3)
    assert states == [["1"], ["1"], []]
    assert [f"{empty} is empty" in message for message in said] == [True]


@pytest.mark.parametrize(("name", "text"), [("2.ttl", ""), ("2.nt", "\n")])
def test_an_empty_file_as_a_version_of_its_own(tmp_path, converted, name, text):
    versions = [("2020", write(tmp_path / "1.ttl", line(1))), ("2021", write(tmp_path / name, text))]
    states, said = converted(lambda: versions, 2)
    assert states == [["1"], ["1"]]
    assert [f"{name} is empty" in message for message in said] == [True]


def test_a_patch_as_jena_writes_it(tmp_path):
    values = ["5", "-1.50", "1.0e0", "true", '"<_:x> ."@en']
    rows = [f"A <{EX.a}> <{EX.p}> {value} <{EX.g}> ." for value in values]
    rows += [f"A <_:{label}> <{EX.q}> 1." for label in ("-5e:1c", "abc", "xbc")] + [f"D _:xbc <{EX.q}> 1 ."]
    patch = "\n".join(["H id <uuid:1> .", "TX .", f'PA "e" "{EX}" .', *rows, "TC .", "Z .", ""])
    convert(from_patch(write(tmp_path / "c.rdfp", patch), times=["2020"]), tmp_path / "out.nq")
    written = (tmp_path / "out.nq").read_text()
    for text, datatype in [("5", "integer"), ("-1.50", "decimal"), ("1.0e0", "double"), ("true", "boolean")]:
        assert f'"{text}"^^<http://www.w3.org/2001/XMLSchema#{datatype}> <{EX.g}> .' in written
    assert f'"<_:x> ."@en <{EX.g}> .' in written
    assert len(set(Archive(tmp_path / "out.nq").at().subjects(EX.q))) == 2


def test_patches_are_in_order_of_time_whatever_their_zones(tmp_path, converted):
    write(tmp_path / "in/2020-01-01T1000+0500.rdfp", f"A {line(1)}")
    write(tmp_path / "in/2020-01-01T0900Z.rdfp", f"D {line(1)}A {line(2)}")
    assert converted(lambda: from_patch(tmp_path / "in"), 1) == ([["2"]], [])


def test_a_patch_under_another_name_is_not_dropped(tmp_path, converted):
    write(tmp_path / "in/2020-01-01.rdfp", f"A {line(1)}")
    write(tmp_path / "in/README", "A folder of patches.")
    assert converted(lambda: from_patch(tmp_path / "in"), 1) == ([["1"]], [])
    write(tmp_path / "in/2021-01-01.txt", f"TX .\nA {line(2)}TC .\n")
    with pytest.raises(TimeTravelError, match=r"2021-01-01\.txt: looks like RDF Patch"):
        from_patch(tmp_path / "in")


def test_a_patch_cut_within_a_transaction_is_refused(tmp_path):
    content = f"TX .\nA {line('é')}A <_:b> <{EX.p}> 1.5 .\nTC".encode()
    patch = tmp_path / "2020-01-01.rdfp"
    patch.write_bytes(content)
    assert [len(version.steps) for version in from_patch(patch)] == [2]
    for size in range(1, len(content)):
        patch.write_bytes(content[:size])
        with pytest.raises(TimeTravelError, match=patch.name):
            list(from_patch(patch))


def test_patches_without_a_time_header(tmp_path, converted):
    patches = [f"TX .\nA {line(1)}TC .\n", f"TX .\nA {line('no')}TA .\nTX .\nD {line(1)}A {line(2)}TC .\n"]
    for name, number, patch in zip(("b-2020-01-01", "a-2021-01-01"), (9, 10), patches, strict=True):
        write(tmp_path / "named" / f"{name}.rdfp", patch)
        write(tmp_path / "numbered" / f"{number}.rdfp", patch)
    log = write(tmp_path / "log.rdfp", "".join(patches))
    expected = ([["1"], ["2"]], [])
    assert converted(lambda: from_patch(tmp_path / "named"), 2) == expected
    assert converted(lambda: from_patch(tmp_path / "numbered", times=["2020", "2021"]), 2) == expected
    assert converted(lambda: from_patch(log, times=iter(["2020", "2021"])), 2) == expected
    for path, times, cause in [
        (tmp_path / "numbered", ["2020"], "fewer times"),
        (log, ["2020", "2021", "2022"], "more times"),
        (log, "2020", "a series of times"),
        (log, None, "line 2: a change has no date"),
    ]:
        with pytest.raises(TimeTravelError, match=cause):
            list(from_patch(path, times=times))

    dated = [f"{2011 + number}={tmp_path}/numbered/{number}.rdfp" for number in (9, 10)]
    assert piped([*COMMAND, "convert", *dated, "-d", tmp_path / "command.nq"]).status == 0
    assert (tmp_path / "command.nq").read_bytes() == (tmp_path / "out.nq").read_bytes()


@pytest.mark.parametrize("names", [["history.nq"], ["data.nq.gz", "provenance.nq"]])
@pytest.mark.parametrize(
    ("values", "is_kept"),
    [("ab", False), ("abc", False), ("a", True), ("ax", True), ("xy", True), ("ba", True)],
)
def test_a_history_is_kept_unless_the_new_one_holds_it_all(tmp_path, caplog, names, values, is_kept):
    def versions(values):
        return [(str(year), write(tmp_path / f"{year}.nt", line(v))) for year, v in enumerate(values, 2020)]

    (tmp_path / "out").mkdir()
    outputs = [tmp_path / "out" / name for name in names]
    convert(versions("ab"), *outputs)
    old = [path.read_bytes() for path in outputs]
    kept = convert(versions(values), *outputs).kept
    assert [path.read_bytes() for path in kept] == (old if is_kept else [])
    assert sorted((tmp_path / "out").iterdir()) == sorted([*outputs, *kept])
    assert all(str(path) in caplog.text for path in kept)
    assert titles(Archive(tmp_path / "out").at()) == [values[-1]]


def test_each_replaced_history_is_kept_even_if_only_its_data_differs(tmp_path):
    for value in "abc":
        convert([("2020", write(tmp_path / "v.nt", line(value)))], tmp_path / "history.nq")
    kept = [titles(Archive(tmp_path / f".replaced-{number}.history.nq").at()) for number in (1, 2)]
    assert kept == [["a"], ["b"]]


@pytest.mark.parametrize(
    "text",
    [
        "_:hub <urn:p> _:end . " + "_:hub <urn:q> [ <urn:r> _:end ] . " * 1000,
        f"_:a <urn:p> _:shared, ({' 1' * 1000}) . _:b <urn:p> _:shared .",
        "".join(f"_:n{n} <urn:p> _:n{(n + 1) % 500} . " for n in range(500)),
    ],
    ids=["twins", "list", "ring"],
)
def test_large_symmetric_structures_keep_their_labels(tmp_path, text):
    reordered = " . ".join(reversed(text.removesuffix(" ").removesuffix(" .").split(" . "))) + " ."
    versions = [("2020", write(tmp_path / "1.ttl", text)), ("2021", write(tmp_path / "2.ttl", reordered))]
    done = convert(versions, tmp_path / "data.nq", tmp_path / "provenance.nq")
    assert done.snapshots == done.entities
    assert len((tmp_path / "data.nq").read_text().splitlines()) == len(
        rdflib.Graph().parse(tmp_path / "1.ttl")
    )
