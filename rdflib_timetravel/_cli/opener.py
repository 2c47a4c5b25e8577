"""The history that a command was told to read."""

# ruff: noqa: PLC0415 - Only a repository needs the code for git.

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import rdflib
from rdflib import URIRef

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._archive.reader import HistoryReader
from rdflib_timetravel._cli.entities import (
    describe_unknown,
    describe_unlabelled,
    entities_labelled,
    entities_labelled_exactly,
)
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.printer import Printer
from rdflib_timetravel._cli.terminal import complain, on_terminal
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._readable.names import Names, candidates, rdflib_prefixes, with_overruling

if TYPE_CHECKING:
    from rdflib_timetravel._cli.repository import ChosenRepository

_MAX_LISTED = 10


class Opener:
    """Opens the archive when it is first called, and knows how its terms are named."""

    def __init__(
        self, history: ChosenHistory, prefixes: Mapping[str, str], moment: str | None = None
    ) -> None:
        self.history = history
        #: Those that the user gave.
        self.given_prefixes = prefixes
        #: The moment that the command is about. A repository's prefixes are taken as they were then.
        self.moment = moment
        self._archive: Archive | None = None
        self._repository: ChosenRepository | None = None

    def __call__(self) -> Archive:
        if self._archive is None:
            self._archive = self._open()
        return self._archive

    def _open(self) -> Archive:
        if self.repository is None:
            return self.history.open()
        from rdflib_timetravel._repository.choice import NothingChosenError

        self.repository.note_files()
        try:
            return self.history.open()
        except NothingChosenError:
            # The files may be new on the branch that is asked about.
            if not self.reach(self.moment):
                raise
        return self.history.open()

    @property
    def repository(self) -> "ChosenRepository | None":
        if self._repository is None and self.history.git:
            from rdflib_timetravel._cli.repository import ChosenRepository

            self._repository = ChosenRepository(self.history.git)
        return self._repository

    def reach(self, moment: str | None) -> bool:
        """Before opening, make a revision that is off the line its end. Returns whether it was off the line."""
        source = self.repository.source_through(moment) if moment and self.repository else None
        if source is None:
            return False
        self.history.git = source
        self._repository = None
        if self.history.index:
            self.history.index = None  # The file that the user named is the index of another line.
        return True

    @property
    def reader(self) -> HistoryReader:
        return reader_of(self())

    @property
    def is_git(self) -> bool:
        return self.history.is_git

    @property
    def for_people(self) -> bool:
        """Whether output is laid out for reading. Scripts rely on what a pipe gets from an OCDM source."""
        return self.is_git or on_terminal()

    @property
    def restores_blank_nodes(self) -> bool:
        default = "restore" if self.is_git else "skolem"
        return bool(self.history.options.get("blank_nodes", default) == "restore")

    def expect_text(self) -> None:
        """Say, before opening, that the answer will be laid out as text. People read blank nodes inline.

        On an endpoint that is left to the user, since finding an entity's axioms searches every update.
        """
        if self.for_people and not self.history.is_remote:
            self.history.options.setdefault("blank_nodes", "restore")

    def prefixes(self) -> dict[str, str]:
        """rdflib's prefixes, then the source's and then the user's, each overruling those before."""
        return with_overruling(
            rdflib_prefixes(), self.reader.prefixes(), self._prefixes_then(), self.given_prefixes
        )

    def _prefixes_then(self) -> Mapping[str, str]:
        return self.reader.prefixes_at(self.moment) if self.is_git and self.moment else {}

    def output_prefixes(self) -> Mapping[str, str]:
        """The prefixes to write with, beside rdflib's."""
        if self.for_people:
            return {**self.reader.prefixes(), **self._prefixes_then(), **self.given_prefixes}
        return self.given_prefixes

    def names(self, *labelled_in: rdflib.Graph) -> Names:
        """How to write terms: for people, with the source's prefixes and with labels from these graphs."""
        if self.for_people:
            return Names(self.prefixes(), labelled_in)
        return Names({**rdflib_prefixes(), **self.given_prefixes})

    def layout(self, *labelled_in: rdflib.Graph) -> Printer:
        known_as = self.repository.known_as if self.repository else None
        return Printer(self.names(*labelled_in), nested=self.restores_blank_nodes, known_as=known_as)

    def entity(self, text: str) -> URIRef:
        """The entity that an IRI, a prefixed name, an OBO identifier or a label stands for."""
        try:
            iris = candidates(text, self.prefixes())
        except UsageError:
            entity = self._labelled(text)
            if entity is None:
                raise UsageError(describe_unlabelled(text)) from None
            return entity
        entity = self._named(text, iris)
        # A label can look like a name, as "ratio: mass to charge" and "vitamin_B12" do.
        may_be_label = " " in text.strip() or ":" not in text
        if may_be_label and not self.history.is_remote and not self.reader.has_entity(entity):
            return self._labelled(text) or entity
        return entity

    def _labelled(self, text: str) -> URIRef | None:
        look_up = entities_labelled_exactly if self.history.is_remote else entities_labelled
        found = look_up(self(), text, self.moment)
        if len(found) > 1:
            names = Names(self.prefixes())
            listed = ", ".join(map(names.term, found[:_MAX_LISTED]))
            raise UsageError(f"{len(found)} entities are labelled {text!r}; give one by name: {listed}")
        return found[0] if found else None

    def _named(self, text: str, iris: Sequence[str]) -> URIRef:
        prefixes = self.prefixes()
        if text.strip().startswith(":") and "" not in prefixes:
            return self._only_entity_among(iris, text)
        if text.strip().startswith(":") and self.is_git and not self.reader.has_entity(iris[-1]):
            # Each file has an empty prefix of its own, and the one that counts may be that of an example.
            others = candidates(text, {prefix: iri for prefix, iri in prefixes.items() if prefix})
            if any(self.reader.has_entity(iri) for iri in others):
                return self._only_entity_among(others, text)
        for iri in iris[:-1]:
            if self.reader.has_entity(iri):
                return URIRef(iri)
        return URIRef(iris[-1])

    def _only_entity_among(self, iris: Sequence[str], text: str) -> URIRef:
        found = [URIRef(iri) for iri in iris if self.reader.has_entity(iri)]
        if not found:
            raise UsageError(f"{text} is unknown: no entity has this name under any prefix of the source")
        if len(found) > 1:
            names = Names(self.prefixes())
            raise UsageError(f"{text} could be {' or '.join(map(names.term, found))}")
        return found[0]

    def unknown(self, entity: URIRef | None) -> str | None:
        """What to tell the user, if the history has never held this entity."""
        if entity is None or self.reader.has_entity(entity):
            return None
        return describe_unknown(entity, self.prefixes())

    def note_if_no_files(self, at: str) -> None:
        """Say if a repository is empty at a moment. A file that was rewritten as it was renamed looks so."""
        if self.is_git and self.reader.is_before_all_changes(at):
            complain(
                "note", f"the files hold nothing at {at}; if they had other names then, add those with --path"
            )

    def note_no_triples(self, entity: URIRef | None, at: str | None) -> None:
        """Say that an entity or the dataset is empty at a moment, or else that the entity is mistyped."""
        what = f"<{entity}>" if entity else "the dataset"
        when = f"at {at}" if at else "now"
        complain("note", self.unknown(entity) or f"{what} has no triples {when}")
