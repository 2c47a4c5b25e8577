"""pytest fixtures. Every pytest run imports this, so it imports nothing more until a fixture is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from rdflib_timetravel.testing import History, OxigraphServer


@pytest.fixture
def timetravel_history() -> "History":
    """A small history: a book is retitled and then deleted. Override it to use one of your own."""
    from rdflib import DCTERMS, Literal, URIRef

    from rdflib_timetravel.testing import History

    book = URIRef("https://example.org/book")
    draft, final = ((book, DCTERMS.title, Literal(title)) for title in ("Draft", "Final"))
    history = History().commit("2020-01-01", add=[draft])
    return history.commit("2021-01-01", add=[final], remove=[draft]).commit("2022-01-01", remove=[final])


@pytest.fixture(scope="session")
def timetravel_server() -> Iterator["OxigraphServer"]:
    """One real Oxigraph server for the whole run; `load` puts a history in it."""
    from rdflib_timetravel.testing import _oxigraph

    if _oxigraph.find_oxigraph() is None:
        pytest.skip(_oxigraph.NOT_INSTALLED)
    with _oxigraph.OxigraphServer() as server:
        yield server


@pytest.fixture
def timetravel_endpoint(timetravel_server: "OxigraphServer", timetravel_history: "History") -> str:
    """The URL of a real Oxigraph endpoint that holds `timetravel_history`."""
    return timetravel_server.load(timetravel_history)
