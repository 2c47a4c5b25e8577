"""The manual: each page's code blocks run in order, in a folder of their own, and its links lead somewhere."""

import configparser
import doctest
import inspect
import os
import re
import shlex
import shutil
import sys
from contextlib import ExitStack

import pyoxigraph
import pytest
from support import shell, web
from support.shell import PLANETS, ROOT

import rdflib_timetravel
import rdflib_timetravel.server
import rdflib_timetravel.testing

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
ENDPOINT = re.compile(r"https://example\.org/[\w/]*sparql")
INSTALL = "python3 -m venv .venv"
SERVE = "rdflib-timetravel serve "
SERVED_AT = "http://127.0.0.1:8000"
AUTHOR = {f"GIT_{role}_{key}": "editor" for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def read(page):
    return page.read_text(encoding="utf-8")


def run_session(block, variables):
    """Run each `$` line on a terminal, and compare what it shows."""
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        if command.startswith("export "):
            variables.update([command.removeprefix("export ").split("=")])
        if re.fullmatch(r"cd \w+", command):
            os.chdir(command.removeprefix("cd "))
            continue
        ran = shell.on_terminal(["bash", "-c", command], **variables)
        shown = [line.rstrip() for line in shell.uncoloured(ran.out + ran.err).splitlines()]
        assert (ran.status, shown) == (0, expected.splitlines()), command


@pytest.fixture
def servers():
    with ExitStack() as stack:
        yield stack


@each_page
def test_code_blocks(page, oxigraph, servers, tmp_path, monkeypatch):
    url = oxigraph.load(
        pyoxigraph.serialize(pyoxigraph.parse(path=PLANETS), format=pyoxigraph.RdfFormat.N_QUADS)
    )
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks, names, variables = BLOCK.findall(ENDPOINT.sub(url, read(page))), {}, dict(AUTHOR)
    origin = None
    for language, written in blocks:
        block = written
        if SERVED_AT in written:
            assert origin, "no earlier block starts the server"
            block = written.replace(SERVED_AT, origin)
        if language == "sh" and block.startswith(SERVE):
            arguments = shlex.split(block.removeprefix(SERVE))
            origin = servers.enter_context(web.serve_command(*arguments, **variables)).origin
        elif language == "python":
            exec(block, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            names = session.globs
        elif language == "console":
            run_session(block, variables)
        else:
            assert (language, block[: len(INSTALL)]) == ("sh", INSTALL), "nothing would run this block"
    if any(name.startswith("test_") for name in names):
        (tmp_path / "test_page.py").write_text("\n".join(block for _, block in blocks))
        ran = shell.piped([sys.executable, "-m", "pytest", "-q"])
        assert ran.status == 0, ran.out


def test_the_first_two_commands(tmp_path):
    """The first is run on a copy, and needs a package index. The second is the one that CI runs."""
    quickstart, tests = (block for language, block in BLOCK.findall(read(PAGES[0])) if language == "sh")
    ran = shell.piped(["bash", "-c", quickstart], cwd=shell.copy_project(tmp_path), PYTHONPATH="")
    assert ran.status == 0, ran.err
    assert ran.out.endswith("2006-03 ['Earth', 'Pluto']\n2007-03 ['Earth']\n")
    assert all(step in read(ROOT / ".ci" / "run") for step in tests.strip().split(" && ")[1:])


@each_page
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target).lower(), re.MULTILINE)
            assert anchor in [heading.replace(" ", "-") for heading in headings]


def test_the_modules_that_the_architecture_names_exist():
    files = [
        file.as_posix() for folder in ("rdflib_timetravel", "tests") for file in (ROOT / folder).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", read(ROOT / "docs" / "architecture.md"))
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_each_extra_that_the_manual_installs_exists():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    lists = re.findall(r"pip install .*?\.\[(.*?)\]", "".join(map(read, PAGES)))
    assert set(",".join(lists).split(",")) == set(setup["options.extras_require"])


def test_the_api_page_names_all_that_is_public():
    text = read(ROOT / "docs" / "api.md")
    methods = [name for name, _ in inspect.getmembers(rdflib_timetravel.Archive) if name[0] != "_"]
    modules = [rdflib_timetravel, rdflib_timetravel.server, rdflib_timetravel.testing]
    public = [*(name for module in modules for name in module.__all__), *methods]
    assert [name for name in public if not re.search(rf"[`.]{name}[`(]", text)] == []
