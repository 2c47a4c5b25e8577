import os

import pytest
from rdflib import URIRef
from support import web
from support.browser import CHROMIUM, chromium

from rdflib_timetravel import Archive
from rdflib_timetravel.server import Limits, create_app


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A client of one server of `web.library`. It also holds that `history`, and its `local` entity."""
    listening = _, origin = web.listen()
    local = URIRef(origin + "/thing")
    history = web.library(local)
    path = tmp_path_factory.mktemp("site") / "library.nq"
    history.write(path)
    app = create_app(
        Archive(path),
        title="Library <b>",
        prefixes={"ex": web.EX},
        limits=Limits(query_bytes=5000, rows=1000),
        workers=2,
        hosts=["Archive.test"],
    )
    with web.running(app, listening) as client:
        client.history, client.local = history, local
        yield client


@pytest.fixture
def outside():
    """The URL of a socket of our own, to which nothing may connect."""
    listener, origin = web.listen()
    with listener:
        yield origin + "/sparql"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("TIMETRAVEL_REQUIRE_CHROMIUM") else pytest.skip)(
            "Chromium is not installed"
        )
    with chromium() as launched:
        yield launched
