import gc
import importlib
import os
import pkgutil

import pytest
from hypothesis import HealthCheck, settings
from support import outside
from support.proxy import Proxy, forget_servers
from support.servers import Scratch, Virtuoso

import rdflib_timetravel
from rdflib_timetravel.testing import OxigraphServer

pytest_plugins = ["support.java.fixtures", "support.reading", "support.recording", "support.setups"]
pytest.register_assert_rewrite("support.trial", "support.truth")

COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **COMMON)
settings.register_profile("long", max_examples=400, **COMMON)
settings.load_profile("quick")

# Hypothesis draws some values from the constants of whichever modules are loaded. With all of ours loaded from the
# start, a seeded test gets the same examples whatever ran before it.
for module in pkgutil.walk_packages(rdflib_timetravel.__path__, "rdflib_timetravel."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)

# The tests start many Python processes. Without cached bytecode, each would spend half of its time compiling.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_collection_finish():
    """The modules and the tests last for the whole run, so the garbage collector need not search them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def oxigraph(timetravel_server):
    return timetravel_server


@pytest.fixture(scope="session")
def union():
    with OxigraphServer(union_default_graph=True) as server:
        yield server


@pytest.fixture(scope="session")
def virtuoso(tmp_path_factory):
    if not Virtuoso.installed:
        (pytest.fail if os.environ.get("TIMETRAVEL_REQUIRE_VIRTUOSO") else pytest.skip)(
            "Virtuoso is not installed"
        )
    server = Virtuoso(tmp_path_factory.mktemp("virtuoso"))
    yield server
    server.close()


@pytest.fixture(scope="session")
def scratch():
    url = os.environ["TIMETRAVEL_SCRATCH_QUERY_URL"]
    server = Scratch(url, os.environ.get("TIMETRAVEL_SCRATCH_UPDATE_URL", url))
    yield server
    server.close()


@pytest.fixture(autouse=True)
def _no_known_servers():
    """What one test found out about a server must not change the requests of the next."""
    forget_servers()


@pytest.fixture
def proxy_to():
    made = []
    yield lambda *urls, **options: made.append(Proxy(*urls, **options)) or made[-1]
    for proxy in made:
        proxy.close()


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    return outside.convert_schemaorg("schemaorg-releases", tmp_path_factory.mktemp("ocdm") / "releases.nq")


@pytest.fixture(scope="session")
def commits(tmp_path_factory):
    return outside.convert_schemaorg("schemaorg-commits", tmp_path_factory.mktemp("ocdm") / "commits.nq")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    """No test reads or writes the indexes in the user's own cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
