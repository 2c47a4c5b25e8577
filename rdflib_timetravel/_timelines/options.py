"""The options that every way of opening a history shares."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import tzinfo
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict

from rdflib_timetravel._errors import DamageError, UsageError, warn
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.times import time_zone

_LARGEST_CACHE = 2**50
_SMALLEST_PAGE, _LARGEST_PAGE = 1000, 100_000

Engine: TypeAlias = Literal["native", "rdflib"]


class Options(TypedDict, total=False):
    """The keyword options, for type checkers."""

    timezone: str | tzinfo
    untracked: Literal["keep", "hide"]
    on_damage: Literal["warn", "raise"]
    cache_size: int
    cache_ttl: float | None
    jsonld_context: LocalContexts
    index: bool | FilePath | None
    blank_nodes: Literal["skolem", "restore"]
    engine: Engine | None


@dataclass(frozen=True)
class Settings:
    """The options, checked and with their defaults."""

    timezone: tzinfo
    untracked: str
    on_damage: str
    cache_size: int
    #: In seconds. It is infinite where the user gave None.
    cache_ttl: float
    jsonld_context: LocalContexts
    #: The path of an index; True for one in the cache folder; False to read live.
    index: bool | Path
    #: This acts on a provider's answers, so providers have no use for it.
    blank_nodes: str
    #: The engine that runs every query. With None it depends on how the query is asked.
    engine: str | None = None
    #: Whether a recorder is about to start this history, so that having no snapshot is no mistake.
    #: It is not for users, and is given as `_may_be_new`.
    may_be_new: bool = False

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Settings":
        known = [field.name for field in fields(cls) if field.name != "may_be_new"]
        for name in options:
            if name not in known and name != "_may_be_new":
                raise UsageError(f"unknown option {name!r}; {_hint(name, known)}")
        zone = options.get("timezone", "UTC")
        if not isinstance(zone, str | tzinfo):
            raise UsageError(f"timezone must be a name or a tzinfo, not {zone!r}")
        contexts = options.get("jsonld_context")
        if not (contexts is None or isinstance(contexts, str | os.PathLike | Mapping)):
            raise UsageError("jsonld_context must be a path, or a mapping from URLs to paths")
        ttl = options.get("cache_ttl", 300)
        return cls(
            timezone=time_zone(zone),
            untracked=_choice(options, "untracked", "keep", "hide"),
            on_damage=_choice(options, "on_damage", "warn", "raise"),
            cache_size=int(min(_amount("cache_size", options.get("cache_size", 250_000)), _LARGEST_CACHE)),
            cache_ttl=math.inf if ttl is None else _amount("cache_ttl", ttl),
            jsonld_context=contexts,
            index=_index(options.get("index")),
            blank_nodes=_choice(options, "blank_nodes", "skolem", "restore"),
            engine=None if options.get("engine") is None else _choice(options, "engine", "native", "rdflib"),
            may_be_new=bool(options.get("_may_be_new")),
        )

    @cached_property
    def restores_blank_nodes(self) -> bool:
        return self.blank_nodes == "restore"

    @property
    def page(self) -> int:
        """About the most rows that one read holds. A larger pattern is streamed entity by entity."""
        return min(max(self.cache_size // 4, _SMALLEST_PAGE), _LARGEST_PAGE)

    def report(self, damage: Damage) -> None:
        """Tell the user that an answer rests on this damage."""
        if self.on_damage == "raise":
            raise DamageError(str(damage))
        warn(str(damage))


def _index(value: object) -> bool | Path:
    if value is None or isinstance(value, bool):
        return bool(value)
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise UsageError(f"index must be a path, True or False, not {value!r}")
    # A configuration in text has no other way to say these. A file of such a name is "./true".
    if isinstance(value, str) and value.lower() in {"true", "false"}:
        return value.lower() == "true"
    return Path(os.path.realpath(Path(value).expanduser()))


def _hint(name: str, known: list[str]) -> str:
    close = get_close_matches(str(name), [*known, "at", "data", "provenance"], 1)
    if close and close != [name]:
        return f"did you mean {close[0]!r}?"
    return f"the options are {', '.join(known)}"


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
