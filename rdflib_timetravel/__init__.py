"""An rdflib store that answers for any past moment, by undoing OCDM provenance on demand."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from rdflib_timetravel._archive.across import QueryVersions
    from rdflib_timetravel._archive.archive import Archive
    from rdflib_timetravel._archive.commit import Commit
    from rdflib_timetravel._archive.results import (
        Delta,
        EntityChange,
        Fault,
        Interval,
        Merge,
        Period,
        ResultDelta,
        Span,
        Version,
    )
    from rdflib_timetravel._convert.conversion import Conversion, convert
    from rdflib_timetravel._convert.folders import from_folder
    from rdflib_timetravel._convert.git_history import from_git
    from rdflib_timetravel._convert.patch import from_patch
    from rdflib_timetravel._convert.revision import Revision
    from rdflib_timetravel._errors import (
        ConflictError,
        DamageError,
        HistoryWarning,
        ReadOnlyError,
        SourceError,
        TimeTravelError,
        UsageError,
    )
    from rdflib_timetravel._recorder.recorder import Recorder
    from rdflib_timetravel._sources.git import Git
    from rdflib_timetravel._sources.sparql.endpoint import Endpoint
    from rdflib_timetravel._store.graph import Dataset, Graph
    from rdflib_timetravel._store.store import TimeTravelStore

__all__ = [
    "Archive",
    "Commit",
    "ConflictError",
    "Conversion",
    "DamageError",
    "Dataset",
    "Delta",
    "Endpoint",
    "EntityChange",
    "Fault",
    "Git",
    "Graph",
    "HistoryWarning",
    "Interval",
    "Merge",
    "Period",
    "QueryVersions",
    "ReadOnlyError",
    "Recorder",
    "ResultDelta",
    "Revision",
    "SourceError",
    "Span",
    "TimeTravelError",
    "TimeTravelStore",
    "UsageError",
    "Version",
    "convert",
    "from_folder",
    "from_git",
    "from_patch",
]

if not _TYPE_CHECKING:
    # pytest imports this package for its plugin in every run, so nothing loads until it is used.
    _MODULES = (
        "_errors",
        "_sources.git",
        "_sources.sparql.endpoint",
        "_store.store",
        "_store.graph",
        "_archive.results",
        "_archive.commit",
        "_archive.archive",
        "_archive.across",
        "_convert.revision",
        "_convert.conversion",
        "_convert.folders",
        "_convert.git_history",
        "_convert.patch",
        "_recorder.recorder",
    )

    def __getattr__(name: str) -> object:
        if name in __all__:
            for path in _MODULES:
                module = _import_module(f"{__name__}.{path}")
                found = getattr(module, name, None)
                if getattr(found, "__module__", None) == module.__name__:
                    globals()[name] = found
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__]
