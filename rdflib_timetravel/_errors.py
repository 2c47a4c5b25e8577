"""The errors and the warning that this package raises."""

import sys
import warnings
from types import FrameType


class TimeTravelError(Exception):
    """The base of every error that this package raises."""


class UsageError(TimeTravelError, ValueError):
    """An argument, an option or a query cannot be used as it was given."""


class SourceError(TimeTravelError):
    """A file, a store or an endpoint could not be read whole, or could not be written."""

    #: Whether the recorder's call that raised it has made its commit. It is None if that is not known.
    written: bool | None = False


class ReadOnlyError(TimeTravelError, TypeError):
    """Something tried to change the past."""


class DamageError(TimeTravelError):
    """An answer rests on damaged provenance, and `on_damage` is "raise"."""


class ConflictError(TimeTravelError):
    """Another commit stands in the way of this one, and nothing was written. `entities` says where."""

    def __init__(self, message: str, entities: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.entities = entities


class HistoryWarning(UserWarning):
    """An answer rests on damaged provenance, or a conversion had to pass over something."""


def warn(message: str) -> None:
    """Issue a HistoryWarning at the user's own line, however deep in rdflib we are."""
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in {"rdflib", "rdflib_timetravel"}:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HistoryWarning, stacklevel=level)
