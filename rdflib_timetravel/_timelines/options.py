"""The options that every way of opening a history shares."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import tzinfo
from difflib import get_close_matches
from typing import Literal, TypedDict

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._ocdm.times import time_zone


class Options(TypedDict, total=False):
    """The keyword options, for type checkers."""

    timezone: str | tzinfo
    untracked: Literal["keep", "hide"]
    on_damage: Literal["warn", "raise"]
    cache_size: int
    cache_ttl: float | None
    jsonld_context: LocalContexts


@dataclass(frozen=True)
class Settings:
    """The options, checked and with their defaults."""

    timezone: tzinfo
    untracked: str
    on_damage: str
    cache_size: int
    cache_ttl: float
    jsonld_context: LocalContexts

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                close = get_close_matches(str(name), [*known, "at", "data", "provenance"], 1)
                hint = (
                    f"did you mean {close[0]!r}?"
                    if close and close != [name]
                    else f"the options are {', '.join(known)}"
                )
                raise UsageError(f"unknown option {name!r}; {hint}")
        zone, contexts = options.get("timezone", "UTC"), options.get("jsonld_context")
        if not isinstance(zone, str | tzinfo):
            raise UsageError(f"timezone must be a name or a tzinfo, not {zone!r}")
        if not (contexts is None or isinstance(contexts, str | os.PathLike | Mapping)):
            raise UsageError("jsonld_context must be a path, or a mapping from URLs to paths")
        ttl = options.get("cache_ttl", 300)
        return cls(
            time_zone(zone),
            _choice(options, "untracked", "keep", "hide"),
            _choice(options, "on_damage", "warn", "raise"),
            int(min(_amount("cache_size", options.get("cache_size", 250_000)), 2**50)),
            float("inf") if ttl is None else _amount("cache_ttl", ttl),
            contexts,
        )


def _choice(options: Mapping[str, object], name: str, default: str, other: str) -> str:
    value = options.get(name, default)
    if value not in (default, other):
        raise UsageError(f"{name} must be {default!r} or {other!r}, not {value!r}")
    return str(value)


def _amount(name: str, value: object) -> float:
    try:
        if isinstance(value, int | float | str) and not isinstance(value, bool) and float(value) >= 0:
            return float(value)
    except ValueError:
        pass
    raise UsageError(f"{name} must be a number, 0 or more, not {value!r}")
