"""Fixtures that say how an archive is opened, and what each kind of source would hold.

A test that takes `open_archive` reads each source live. It reads a file and Oxigraph through an index too.
`--index-everywhere`, or the marker `index_everywhere`, adds the index to every other source.
"""

from functools import partial

import pytest

from rdflib_timetravel import Archive
from rdflib_timetravel.testing import OxigraphServer
from support import reference
from support.servers import Virtuoso

USUALLY_INDEXED = {"file", "oxigraph"}


class Indexed:
    """Opens archives with an index. They share one until the host is loaded again or the options change."""

    def __init__(self, host, folder):
        self._host, self._folder = host, folder
        self._numbers = {}

    def __call__(self, *sources, **options):
        purpose = (self._host.loads, repr(sorted(options.items())))
        number = self._numbers.setdefault(purpose, len(self._numbers))
        return Archive(*sources, index=self._folder / f"{self._host.loads}-{number}.db", **options)


@pytest.fixture(params=["live", "index"])
def open_archive(request, host, tmp_path):
    """A function that takes the arguments of `Archive`."""
    if request.param == "live":
        return Archive
    return Indexed(host, tmp_path)


def pytest_addoption(parser):
    parser.addoption("--index-everywhere", action="store_true", help="read every source through an index too")


def pytest_configure(config):
    config.addinivalue_line("markers", "index_everywhere: read every source through an index too")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("index_everywhere", False):
        items[:] = [item for item in items if _is_usual(item)]


def _is_usual(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if parameters.get("open_archive") != "index" or item.get_closest_marker("index_everywhere"):
        return True
    return parameters["host"] in USUALLY_INDEXED


@pytest.fixture(scope="session")
def second_oxigraph():
    with OxigraphServer() as server:
        yield server


@pytest.fixture(scope="session")
def second_virtuoso(virtuoso, tmp_path_factory):
    server = Virtuoso(tmp_path_factory.mktemp("second-virtuoso"))
    yield server
    server.close()


@pytest.fixture
def held_by(request, host):
    """What a second source of the host's kind holds when it is loaded with some states."""
    if host.kind == "file":
        return reference.held_by_files
    if host.kind == "rdflib":
        return reference.held_by_rdflib
    if host.kind == "virtuoso":
        return partial(reference.held_by_virtuoso, request.getfixturevalue("second_virtuoso"))
    if host.setup.dataset:
        return partial(reference.held_by_server, request.getfixturevalue("second_java_dataset"))
    if host.kind not in ("oxigraph", "union"):
        pytest.skip(f"there is no second {host.kind} server to compare with")
    return partial(reference.held_by_server, request.getfixturevalue("second_oxigraph"))
