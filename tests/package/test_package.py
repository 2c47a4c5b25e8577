"""The package as it is shipped. Installing it fetches its dependencies, so those tests need a package index."""

import ast
import os
import re
import sys
import zipfile
from collections import Counter

import pytest
from support import web
from support.git import Repository
from support.shell import PLANETS, ROOT, copy_project, piped

PACKAGE = ROOT / "rdflib_timetravel"
LAYERS = [
    {"_errors"},
    {"_ocdm"},
    {"_files"},
    {"_sources", "_repository"},
    {"_timelines", "_convert"},
    {"_index"},
    {"_git"},
    {"_query"},
    {"_store"},
    {"_archive"},
    {"_readable"},
    {"_recorder"},
    {"server"},
    {"_cli", "testing"},
    {"__init__", "__main__", "_pytest_plugin"},
]
STOCK_RDFLIB = """
import sys, rdflib
graph = rdflib.Graph(store="TimeTravel")
graph.open({"data": sys.argv[1], "at": "2006-03"})
assert sys.modules["rdflib_timetravel"].__file__.startswith(sys.prefix)
print(graph.value(rdflib.URIRef("https://example.org/pluto"), rdflib.RDF.type))
"""
PAGES = {
    "/": "Reclassified",
    "/commit?at=2006-09": "DwarfPlanet",
    "/diff?from=2006": "Eris",
    "/entity?iri=https://example.org/pluto": "Two more moons",
    "/search?text=plu": ":pluto",
    "/query?query=SELECT * { ?body a :Planet }": "2006-08-24",
    "/static/style.css": ".chart",
    "/static/icon.svg": "<svg",
}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def test_imports_point_down_the_layers():
    level = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    edges = {
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), path[1])
        for file in PACKAGE.rglob("*.py")
        for path in imports(file)
        if path[0] == "rdflib_timetravel"
    }
    assert ("_store", "_timelines") in edges
    assert {(a, b) for a, b in edges if a != b and level[b] >= level[a]} == set()


def test_no_name_of_a_module_or_a_class_recurs():
    files = [file for file in PACKAGE.rglob("*.py") if file.stem != "__init__"]
    names = Counter(file.name for file in files)
    for file in files:
        names.update(re.findall(r"^class (\w+)", file.read_text(encoding="utf-8"), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_query_package_reads_rdflibs_algebra():
    readers = {
        file.relative_to(PACKAGE).parts[0]
        for file in PACKAGE.rglob("*.py")
        if re.search(r"plugins\.sparql\b|plugins import sparql|\.algebra\b", file.read_text())
    }
    assert readers == {"_query"}


def test_the_lowest_layer_imports_no_input_or_output():
    used = [path for file in (PACKAGE / "_ocdm").glob("*.py") for path in imports(file)]
    # That part of urllib only works on text.
    used = {path[0] for path in used if tuple(path[:2]) != ("urllib", "parse")}
    assert "re" in used
    assert not used & {"http", "os", "pathlib", "socket", "subprocess", "urllib", "SPARQLWrapper"}


def succeed(*command, cwd=None):
    ran = piped(command, cwd=cwd, PYTHONPATH="")
    assert ran.status == 0, ran.out + ran.err
    return ran.out


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    """A git repository of the project, with its wheel and source package built."""
    pytest.importorskip("build")
    repository = Repository(tmp_path_factory.mktemp("shipped") / "project")
    copy_project(repository.path)
    repository.commit(2020, {})
    succeed(sys.executable, "-m", "build", cwd=repository.path)
    return repository.path


def test_each_way_of_installing_gives_the_plugin_the_command_and_the_server(shipped, tmp_path):
    """TIMETRAVEL_PYTHON names another Python to install for."""
    (wheel,), (source,) = (shipped.glob(f"dist/*.{extension}") for extension in ("whl", "tar.gz"))
    assert "rdflib_timetravel/py.typed" in zipfile.ZipFile(wheel).namelist()
    succeed(
        os.environ.get("TIMETRAVEL_PYTHON", sys.executable), "-m", "venv", "--without-pip", tmp_path / "fresh"
    )
    python = tmp_path / "fresh" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    command = python.with_name("rdflib-timetravel")

    succeed(*pip, "install", "--no-compile", wheel)
    assert "Reclassified" in succeed(command, "log", "-d", PLANETS, cwd=tmp_path)
    without_extra = piped([command, "serve", "-d", PLANETS], cwd=tmp_path, PYTHONPATH="")
    assert (without_extra.status, "rdflib-timetravel[serve]" in without_extra.err) == (1, True)

    # An older pip refuses a git URL with extras unless it names a host.
    for url in (wheel.as_uri(), source.as_uri(), f"git+file://localhost{shipped}"):
        succeed(*pip, "uninstall", "--yes", "rdflib-timetravel")
        succeed(*pip, "install", "--no-compile", f"rdflib-timetravel[serve] @ {url}")
        assert succeed(python, "-c", STOCK_RDFLIB, PLANETS, cwd=tmp_path) == "https://example.org/Planet\n"
        with web.serve_command("-d", PLANETS, command=[command], cwd=tmp_path, PYTHONPATH="") as client:
            assert client.values("SELECT ?moons { :pluto :moons ?moons }", at="2006") == [("3",)]
            for path, text in PAGES.items():
                reply = client.get(path)
                assert (reply.status_code, text in reply.text) == (200, True), path


def test_the_core_loads_none_of_the_optional_parts():
    script = (
        "import sys; from rdflib_timetravel import Archive, Graph; "
        "list(Archive(sys.argv[1]).query_versions('ASK { ?s ?p ?o }')); print(*sys.modules)"
    )
    loaded = set(piped([sys.executable, "-c", script, PLANETS]).out.split())
    assert "rdflib_timetravel._archive.across" in loaded
    optional = {f"rdflib_timetravel.{name}" for name in ("server", "_recorder", "_git", "_cli")}
    assert loaded & {*optional, "pandas", "starlette"} == set()
