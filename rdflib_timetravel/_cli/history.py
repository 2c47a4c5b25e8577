"""The sources that the options name, and opening them."""

import os
import re
from dataclasses import dataclass
from typing import Any

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._cli import indexing
from rdflib_timetravel._cli.environment import credentials
from rdflib_timetravel._cli.terminal import complain, working
from rdflib_timetravel._errors import TimeTravelError, UsageError
from rdflib_timetravel._sources.git import Git
from rdflib_timetravel._sources.resolve import OneSource, is_url
from rdflib_timetravel._sources.sparql.endpoint import Endpoint

_ENDPOINT_INDEX_NOTE = (
    "answering from this endpoint's index, which misses any change made with no snapshot; "
    "--no-index reads the endpoint itself"
)

_LIKE_AN_ENDPOINT = re.compile(r"[\w.-]+:\d+(/.*)?|[\w-]+(\.[\w-]+)+/(.*/)?(sparql|query)")


@dataclass
class ChosenHistory:
    """Which history to read, and how."""

    data: tuple[str, ...]
    provenance: tuple[str, ...]
    config: str | None
    #: The keywords for `Archive`, and those for an `Endpoint`.
    options: dict[str, Any]
    endpoint_options: dict[str, Any]
    #: The path of an index, or False for none. None leaves the choice to us.
    index: str | bool | None
    #: The repository, if that is the source.
    git: Git | None = None

    @property
    def is_git(self) -> bool:
        return self.git is not None

    @property
    def is_named(self) -> bool:
        """Whether there is a source at all."""
        return bool(self.data or self.config or self.git)

    @property
    def is_remote(self) -> bool:
        """Whether a source may be an endpoint."""
        return self.config is not None or any(map(is_url, self.data + self.provenance))

    def open(self) -> Archive:
        """The archive, with its index ready if it has one."""
        if self.index is None and (archive := self._open_with_cached_index()):
            return archive
        archive = self.archive(index=self.index or False)
        indexing.prepare(archive)
        return archive

    def archive(self, *, index: str | bool) -> Archive:
        """The archive with this `index` option. With an index, nothing is read yet."""
        with working("Opening"):
            if self.git:
                return Archive(self.git, index=index, **self.options)
            if self.config:
                return Archive.from_config(self.config, index=index, **self.options)
            provenance = None if self.provenance in {(), self.data} else self._sources(self.provenance)
            return Archive(self._sources(self.data), provenance, index=index, **self.options)

    def _open_with_cached_index(self) -> Archive | None:
        """The archive on an index in the cache folder: one that is there already, or a new one if that pays."""
        paths = [name for name in self.data + self.provenance if not is_url(name)]
        if not indexing.can_be_read_again(paths):
            return None
        is_slow = self.is_git or (not self.is_remote and indexing.is_slow_to_parse(paths))
        cached = indexing.cached_indexes()
        if not (is_slow or cached):
            return None
        archive = self.archive(index=True)
        index = reader_of(archive).index
        if index is None or not (is_slow or index.location.path in cached):
            return None
        try:
            indexing.prepare(archive)
        except TimeTravelError as error:
            # Nobody asked for this index, so trouble with it must not cost the answer.
            if str(index.location.path) not in str(error):
                raise
            complain("note", f"{error}; reading without an index")
            return None
        if self.is_remote:
            complain("note", _ENDPOINT_INDEX_NOTE)
        return archive

    def _sources(self, names: tuple[str, ...]) -> list[OneSource]:
        sources: list[OneSource] = []
        for name in names:
            if is_url(name):
                sources.append(Endpoint(name, **self.endpoint_options, **credentials()))
            elif _LIKE_AN_ENDPOINT.fullmatch(name) and not os.path.lexists(name):
                raise UsageError(
                    f"{name}: no such file or folder; an endpoint's URL starts with http:// or https://"
                )
            else:
                sources.append(name)
        return sources
