"""From a user's arguments, or the configuration that rdflib hands to `Store.open`, to the provider for them."""

import re
import shlex
from collections.abc import Mapping
from functools import partial

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._sources.files import FileSource
from rdflib_timetravel._sources.git import Git
from rdflib_timetravel._sources.resolve import FileOpener, open_source, same_source
from rdflib_timetravel._timelines.change_logs import ChangeLogReader
from rdflib_timetravel._timelines.live import LiveProvider
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.provider import TimelineProvider

_SETTING = re.compile(r"""\s*["']?[A-Za-z_]\w*=""")


def open_provider(data: object, provenance: object, options: Mapping[str, object]) -> TimelineProvider:
    """Open a history. Files are read at once, but an endpoint hears nothing until the first question."""
    if isinstance(data, Git):
        if provenance is not None:
            raise UsageError("a git repository is its own provenance: leave out `provenance`")
        from rdflib_timetravel._git.git_provider import git_provider  # noqa: PLC0415 - It is opt-in.

        return git_provider(data, options)
    settings = Settings.of(options)
    if data is None:
        raise UsageError("no data source: give `data` as an endpoint's URL, a path or an rdflib graph")
    open_reader = partial(_open_reader, data, provenance, settings)
    if settings.index:
        from rdflib_timetravel._index.index_provider import indexed_provider  # noqa: PLC0415 - It is opt-in.

        return indexed_provider(open_reader, settings)
    return LiveProvider(open_reader(FileSource), settings)


def _open_reader(
    data: object, provenance: object, settings: Settings, open_files: FileOpener
) -> ChangeLogReader:
    contexts, ttl = settings.jsonld_context, settings.cache_ttl
    present = past = open_source(data, contexts, ttl, open_files=open_files)
    if provenance is not None and not same_source(data, provenance):
        past = open_source(provenance, contexts, ttl, only_provenance=True, open_files=open_files)
    return ChangeLogReader(present, past, settings)


def read_configuration(configuration: object) -> dict[str, object]:
    """The keywords in a mapping, in shell-style `name=value` text, or in a lone data source."""
    if isinstance(configuration, Mapping):
        return dict(configuration)
    if configuration is None or configuration == "":
        return {}
    if not (isinstance(configuration, str) and _SETTING.match(configuration)):
        return {"data": configuration}
    try:
        words = shlex.split(configuration)
    except ValueError as error:
        raise UsageError(f"cannot read the configuration: {str(error).lower()}") from None
    values: dict[str, list[str]] = {}
    for position, word in enumerate(words, 1):
        if not _SETTING.match(word):  # the word itself may be part of a password
            raise UsageError(
                f"word {position} of the configuration is not name=value; quote a value with spaces"
            )
        name, _, value = word.partition("=")
        if name in values and name not in {"data", "provenance"}:
            raise UsageError(f"the configuration gives {name} twice")
        values.setdefault(name, []).append(value)
    return {name: given if len(given) > 1 else given[0] for name, given in values.items()}
