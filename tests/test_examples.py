"""Each example, run as a script."""

import subprocess
import sys

import pytest
from support.servers import free_port, select, wait_for
from support.shell import ROOT, piped

EXAMPLES = ROOT / "examples"
SERVER = "serve_with_rdflib_endpoint"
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


@pytest.mark.parametrize("name", sorted({file.stem for file in EXAMPLES.glob("*.py")} - {SERVER}))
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
