"""Who made a change and why, and the links to its commit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._ocdm.times import to_text
from rdflib_timetravel._readable.escaping import harmless, one_line
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._repository.plumbing import COMMIT_SOURCE
from rdflib_timetravel.server._calendar import just_before
from rdflib_timetravel.server._context import Context

_NAMED_ENTITIES = 3
_STOCK_MESSAGE = re.compile(r"The entity '[^']*' has been (created|modified|deleted)\.")


class Person(NamedTuple):
    """An agent, as the pages name it."""

    iri: str
    name: str


class People:
    """The names of some agents, read together."""

    def __init__(self, context: Context, agents: Iterable[object]) -> None:
        self._names: Mapping[str, str] = context.reader.agent_names(sorted(set(map(str, agents))))

    def __call__(self, agents: Iterable[object]) -> list[Person]:
        return [person(str(agent), self._names.get(str(agent))) for agent in agents]


def person(iri: str, name: str | None) -> Person:
    """An agent by its name, or else by the part of its IRI that people read."""
    if name:
        return Person(iri, one_line(name))
    if iri.startswith("mailto:"):
        return Person(iri, one_line(unquote(iri.removeprefix("mailto:"))))
    return Person(iri, one_line(iri.removeprefix("https://").removeprefix("http://")))


class Message(NamedTuple):
    """A description's first line, and the rest."""

    subject: str
    body: str

    @classmethod
    def of(cls, description: str | None) -> "Message":
        """The sentence that OCDM writers use by default counts as no message."""
        text = (description or "").strip().replace("\r\n", "\n")
        if _STOCK_MESSAGE.fullmatch(text):
            return cls("", "")
        subject, _, body = text.partition("\n")
        return cls(harmless(subject), harmless(body.strip()))


def headline(description: str | None, first_entities: Sequence[str], size: int, names: Names) -> str:
    """The first line of a commit's message, or else what the commit touched."""
    if subject := Message.of(description).subject:
        return subject
    named = [one_line(names.bare(entity)) for entity in first_entities[:_NAMED_ENTITIES]]
    if size > len(named):
        return f"{', '.join(named)} and {size - len(named):,} more"
    return ", ".join(named) or "A commit"


class VersionLinks:
    """Names the moments and the commits of one entity's versions. None stands for a time that is lost."""

    def __init__(self, context: Context, versions: Sequence[Version]) -> None:
        self._context = context
        self._versions_at = Counter((version.entity, version.time) for version in versions)

    def moment(self, version: Version) -> str | None:
        if version.time is None:
            return None
        return self._commit_id(version) or to_text(version.time)

    def moment_before(self, version: Version) -> str | None:
        if version.time is None:
            return None
        if identifier := self._commit_id(version):
            return f"{identifier}^"
        return just_before(version.time)

    def commit_url(self, version: Version) -> str | None:
        if version.time is None:
            return None
        if identifier := self._commit_id(version):
            return self._context.url("/commit", id=identifier)
        return self._context.url("/commit", at=to_text(version.time), iri=version.entity)

    def _commit_id(self, version: Version) -> str | None:
        """Outside git an id costs a reading of the whole commit, so a time stands for it wherever it can."""
        reader = self._context.reader
        if reader.is_git:
            return str(version.sources[0]).removeprefix(COMMIT_SOURCE)
        if self._versions_at[version.entity, version.time] > 1:
            return reader.commit_id_of(version)
        return None
