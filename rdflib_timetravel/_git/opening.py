"""Opening a repository's history."""

from collections.abc import Mapping

from rdflib_timetravel._git.feed import GitFeed
from rdflib_timetravel._git.provider import GitProvider
from rdflib_timetravel._repository.plumbing import temporary_folder
from rdflib_timetravel._sources.git import Git
from rdflib_timetravel._timelines.options import Settings

_DEFAULTS = {"blank_nodes": "restore", "index": True}


def git_provider(git: Git, given: Mapping[str, object]) -> GitProvider:
    """A provider for a repository. With `index=False` its index is a temporary one."""
    options = dict(given)
    for name, default in _DEFAULTS.items():
        if options.get(name) is None:
            options[name] = default
    settings = Settings.of(options)
    feed = GitFeed(git, settings.jsonld_context)
    if settings.index:
        return GitProvider(feed, settings)
    return GitProvider(feed, Settings.of({**options, "index": temporary_folder(feed) / "index.db"}))
