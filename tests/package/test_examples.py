"""Each example, run as a script."""

import subprocess
import sys

import pytest
from support.git import Repository
from support.servers import free_port, select, wait_for
from support.shell import ROOT, piped

EXAMPLES = ROOT / "examples"
SERVER = "serve_with_rdflib_endpoint"
PLOT = "plot_with_matplotlib"
PRINTS = {
    "quickstart": "2006-03 ['Earth', 'Pluto']\n2007-03 ['Earth']\n",
    "version_materialization": ':pluto a :Planet ;\n    :moons 3 ;\n    :name "Pluto" .',
    "delta_materialization": "#type> <https://example.org/DwarfPlanet> <https://example.org/catalogue> .\nTC .",
    "single_version_query": "Moons of planets: 4\n",
    "cross_version_query": "Pluto was a planet from 2005-01-01 to 2006-08-24\n",
    "single_delta_query": "Added: ['Eris', 'Pluto']\nRemoved: []\n",
    "cross_delta_query": "2005-01-01 [] -> [1]\n2005-10-31 [1] -> [3]\n",
    "validate_with_pyshacl": "2006-03 fails at https://example.org/ub313\n2007-03 conforms\n",
    "frame_with_pandas": "2005-10-31 00:00:00+00:00      1      3\n",
}


@pytest.mark.parametrize("name", sorted({file.stem for file in EXAMPLES.glob("*.py")} - {SERVER, PLOT}))
def test_example(name, tmp_path):
    if "_with_" in name:
        pytest.importorskip(name.partition("_with_")[2])
    ran = piped([sys.executable, EXAMPLES / f"{name}.py"], cwd=tmp_path)
    assert (ran.status, ran.err) == (0, "")
    assert PRINTS[name] in ran.out


def test_a_past_moment_as_an_endpoint():
    pytest.importorskip("rdflib_endpoint")
    port = free_port()
    with subprocess.Popen([sys.executable, EXAMPLES / f"{SERVER}.py", str(port)]) as process:
        try:
            wait_for(url := f"http://127.0.0.1:{port}/", process)
            rows = select(
                url, "PREFIX : <https://example.org/> SELECT ?n { ?s a :Planet ; :name ?n } ORDER BY ?n"
            )
        finally:
            process.kill()
    assert rows == [{"n": "Earth"}, {"n": "Pluto"}]


def test_a_plot_of_a_repository_with_two_commits_in_one_second(tmp_path):
    pytest.importorskip("matplotlib")
    repository = Repository(tmp_path / "ontology")
    text = "@prefix owl: <http://www.w3.org/2002/07/owl#> . [] a owl:Class ."
    for year, term, kind in [
        (2020, "Cat", "Class"),
        (2021, "Dog", "Class"),
        (2021, "eats", "ObjectProperty"),
    ]:
        text += f" <urn:x:{term}> a owl:{kind} ."
        repository.commit(year, {"terms.ttl": text})
    script = [sys.executable, EXAMPLES / f"{PLOT}.py", repository.path]
    ran = piped(script, cwd=tmp_path, RDFLIB_TIMETRAVEL_CACHE=str(tmp_path / "cache"))
    assert ran.status == 0, ran.err
    counts = [line.split()[2:] for line in ran.out.splitlines() if line.startswith("20")]
    assert counts == [["1.0", "0.0"], ["2.0", "1.0"]]
    assert (tmp_path / "terms.png").read_bytes().startswith(b"\x89PNG")
