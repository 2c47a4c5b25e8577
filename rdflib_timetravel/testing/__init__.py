"""Histories to test with: built by hand, or drawn by Hypothesis (the `testing` extra)."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from rdflib_timetravel.testing._history import History
from rdflib_timetravel.testing._oxigraph import OxigraphServer

if _TYPE_CHECKING:
    from rdflib_timetravel.testing._strategies import histories, moments
else:

    def __getattr__(name: str) -> object:  # History works without Hypothesis
        if name not in {"histories", "moments"}:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from rdflib_timetravel.testing import _strategies  # noqa: PLC0415

        return getattr(_strategies, name)

    def __dir__() -> list[str]:
        return [*__all__]


__all__ = ["History", "OxigraphServer", "histories", "moments"]
