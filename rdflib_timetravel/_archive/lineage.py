"""An entity's history and blame in more detail: inside git's merges, and across changes of namespace."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from rdflib import URIRef

from rdflib_timetravel._archive.namesakes import Move, MoveFinder, TermTriple
from rdflib_timetravel._archive.parts import ANNOTATED_SOURCE, connected, is_part, owners, subjects_ever
from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._archive.versions import blame, entity_logs, steps_within, versions_at
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.blank_labels import Structure
from rdflib_timetravel._ocdm.changes import BEFORE, Change, ChangeLog
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._ocdm.times import Moment, to_datetime
from rdflib_timetravel._store.restoring import nodes_for
from rdflib_timetravel._timelines.provider import Authorship, TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.timeline import Node, Triple

if TYPE_CHECKING:
    from rdflib_timetravel._git.git_provider import GitProvider
    from rdflib_timetravel._git.merged import MergedCommit

_FIRST = "http://www.w3.org/1999/02/22-rdf-syntax-ns#first"
_OWL = "http://www.w3.org/2002/07/owl#"
_MEMBER_LISTS = {f"{_OWL}members", f"{_OWL}distinctMembers"}


class Detail(NamedTuple):
    """How far to look."""

    follow_moves: bool = False
    inside_merges: bool = False
    #: Whether a history takes in the axioms that belong to no entity and have this one as a member, such as an
    #: owl:AllDisjointClasses. Blame never does, since they are not the entity's triples.
    with_memberships: bool = False


class EntityMove(NamedTuple):
    """An entity's change of namespace. The time and the sources are those of the versions at its two ends."""

    old: URIRef
    new: URIRef
    time: datetime | None
    sources: tuple[Node, ...]


class _PartOfChange(NamedTuple):
    """One commit's part in a change on the line. A change that is no merge has only one."""

    version: Version
    #: The commit's place among those that were merged. The merge itself comes last.
    rank: int
    added: Set[Quad]
    #: The entity's quads after it. This is given only inside a merge.
    state: Set[Quad] = frozenset()


def as_git(provider: TimelineProvider) -> "GitProvider | None":
    """The provider itself, if it reads a repository."""
    return cast("GitProvider", provider) if provider.is_git else None


class Lineage:
    """Answers one question about the stretch from `first` to `last`."""

    def __init__(self, provider: TimelineProvider, first: Moment, last: Moment, detail: Detail) -> None:
        self._provider = provider
        self._first, self._last = first, last
        self._viewpoint = Viewpoint.of(last)
        self._detail = detail
        self._git = as_git(provider) if detail.inside_merges else None
        self._logs: dict[Term, ChangeLog] = {}
        self._moves = MoveFinder(provider, self._log)

    def versions(self, entities: Iterable[Term]) -> list[Version]:
        """These entities' versions in order: those in force at the start, and those made up to the end."""
        logs = list(entity_logs(self._provider, self._viewpoint, sorted(entities), self._first, self._last))
        self._logs.update((log.entity, log) for log in logs)
        included = {log.entity for log in logs}
        # Within the commit of a move, the old name's end comes before the new name's beginning.
        arrivals = set()
        if self._detail.follow_moves:
            # The list grows as it is read, so that a second move is followed too.
            for log in logs:
                for move in self._moves.moves(log):
                    arrivals.add((move.new.entity, move.new.changes[move.arrival].time))
                    logs.extend(end for end in (move.old, move.new) if end.entity not in included)
                    included.update([move.old.entity, move.new.entity])
        if self._detail.with_memberships and self._provider.settings.restores_blank_nodes:
            logs = list(map(self._with_memberships, logs))
        found = {}
        for log in logs:
            for step, parts in self._parts(log, steps_within(log, self._first, self._last)).items():
                time = log.changes[step].time
                for part in parts if time > self._first else parts[-1:]:
                    found[time, part.rank, (log.entity, time) in arrivals, log.entity, step] = part.version
        return [found[order] for order in sorted(found)]

    def blame(self, entity: Term) -> dict[Triple, Version | None]:
        """For each of an entity's triples at the end, the version that brought it."""
        log = self._log(entity)
        blamed = blame(self._provider, log, self._last)
        if self._git or self._detail.follow_moves:
            nodes = nodes_for(self._provider.settings)
            for (s, p, o), version in self._credit(log, log.step_at(self._last), frozenset()).items():
                blamed[nodes[s], nodes[p], nodes[o]] = version
        return blamed

    def moves(self, entity: Term) -> list[EntityMove]:
        """The moves to an entity and away from it, in order."""
        found = []
        for move in self._moves.moves(self._log(entity)):
            arrival = versions_at(self._provider, move.new, [move.arrival])[move.arrival]
            found.append(EntityMove(URIRef(move.old.entity), arrival.entity, arrival.time, arrival.sources))
        return found

    def _log(self, entity: Term) -> ChangeLog:
        if entity not in self._logs:
            (self._logs[entity],) = entity_logs(
                self._provider, self._viewpoint, [entity], self._first, self._last
            )
        return self._logs[entity]

    def _credit(
        self, log: ChangeLog, step: int, crossed: frozenset[tuple[Term, int]]
    ) -> dict[TermTriple, Version | None]:
        """The blame after a step. `crossed` has the moves that led here, since tied times could make a circle."""
        origins = _origins(log, step)
        steps = set(origins.values()) - {BEFORE}
        brought: dict[tuple[int, TermTriple], Version | None] = {}
        for origin, parts in self._parts(log, steps).items():
            for part in parts:
                brought.update(((origin, quad[:3]), part.version) for quad in part.added)
        for move in self._moves.moves(log) if self._detail.follow_moves else ():
            arrival = (move.new.entity, move.arrival)
            if move.new is log and move.arrival in steps and arrival not in crossed:
                earlier = self._credit_before(move, crossed | {arrival})
                for triple, form in move.forms(log.state_after(move.arrival)).items():
                    if form in earlier:
                        brought[move.arrival, triple] = earlier[form]
        return {triple: brought.get((origin, triple)) for triple, origin in origins.items()}

    def _credit_before(
        self, move: Move, crossed: frozenset[tuple[Term, int]]
    ) -> dict[TermTriple, Version | None]:
        """The blame under the old name, by the triples' forms."""
        credit: dict[TermTriple, Version | None] = {}
        # The branch that made the move may have edited the entity first.
        for part in self._parts(move.old, [move.departure])[move.departure]:
            forms = move.forms(part.state)
            credit.update((forms[quad[:3]], part.version) for quad in part.added)
        forms = move.forms(move.old.state_after(move.departure - 1))
        for triple, version in self._credit(move.old, move.departure - 1, crossed).items():
            credit[forms[triple]] = version
        return credit

    def _parts(self, log: ChangeLog, steps: Iterable[int]) -> dict[int, list[_PartOfChange]]:
        """Each of these changes, split among the commits that made it."""
        parts = {}
        for step, version in versions_at(self._provider, log, steps).items():
            change = log.changes[step]
            merged = self._git.merged_commits(change.time) if self._git else []
            if merged:
                parts[step] = list(self._parts_of_merge(log, step, merged))
            else:
                parts[step] = [_PartOfChange(version, 0, change.added)]
        return parts

    def _parts_of_merge(
        self, log: ChangeLog, step: int, merged: Sequence["MergedCommit"]
    ) -> Iterator[_PartOfChange]:
        replay = _MergeReplay(log, step, with_memberships=self._detail.with_memberships)
        changes = replay.changes(merged)
        detailed = replace(log, changes=[*log.changes[:step], *changes.values(), *log.changes[step + 1 :]])
        versions = versions_at(self._provider, detailed, range(step, step + len(changes)))
        times = [to_datetime(commit.time) for commit in merged]
        ranks = list(changes)
        for number, rank in enumerate(ranks):
            version = versions[step + number]
            time, until = version.time, version.until
            if rank < len(merged):
                time = times[rank]
                # Branches run side by side, so the next commit in order can be the older one.
                later = [times[each] for each in ranks[number + 1 :] if each < len(merged)]
                until = max(time, later[0]) if later else until
            triples: Iterable[Any] = version.graph
            dated = replace(version, time=time, until=until, _triples=partial(tuple, triples))
            yield _PartOfChange(dated, rank, changes[rank].added, detailed.state_after(step + number))

    def _with_memberships(self, log: ChangeLog) -> ChangeLog:
        cells = filter(
            is_part, subjects_ever(self._provider, self._viewpoint, Pattern(None, _FIRST, log.entity))
        )
        roots = filter(is_part, owners(self._provider, self._viewpoint, cells))
        present = set(log.present)
        changes = list(log.changes)
        for axiom in entity_logs(self._provider, self._viewpoint, list(roots), self._first, self._last):
            if _is_membership(axiom.intervals().keys(), log.entity):
                present |= axiom.present
                for change in axiom.changes:
                    _add_change(changes, change._replace(entity=log.entity))
        changes.sort(key=lambda change: change.time)
        created = log.created and changes[0].snapshot == log.changes[0].snapshot
        return replace(
            log, present=present, changes=changes, created=created, deleted=log.deleted and not present
        )


class _MergeReplay:
    """Splits what a merge did to an entity among the commits that it merged."""

    def __init__(self, log: ChangeLog, step: int, *, with_memberships: bool) -> None:
        self._entity = log.entity
        self._merge = log.changes[step]
        self._state = log.state_after(step - 1)
        self._result = log.state_after(step)
        self._with_memberships = with_memberships
        #: For each quad, the ranks of the commits that added or removed it, in turn, and which they did.
        self._turns: dict[Quad, list[tuple[int, bool]]] = defaultdict(list)

    def changes(self, merged: Sequence["MergedCommit"]) -> dict[int, Change]:
        """The changes in order, by rank. They all have the merge's time, and together they have its effect."""
        for rank, commit in enumerate(merged):
            self._replay(rank, commit)
        added: dict[int, set[Quad]] = defaultdict(set)
        removed: dict[int, set[Quad]] = defaultdict(set)
        for quad in self._state ^ self._result:
            if self._turns[quad]:
                self._turns[quad].pop()  # The merge did not take this edit.
            else:
                self._turns[quad].append((len(merged), quad in self._result))  # The merge made it itself.
        for quad, turns in self._turns.items():
            for rank, adds in turns:
                side = added if adds else removed
                side[rank].add(quad)
        changes = {}
        for rank in sorted(added.keys() | removed.keys()):
            change = self._merge if rank == len(merged) else self._change_by(merged[rank])
            changes[rank] = change._replace(added=added[rank], removed=removed[rank])
        return changes

    def _replay(self, rank: int, commit: "MergedCommit") -> None:
        before = set(self._state)
        self._state -= {quad for quad in commit.removed if quad[0] == self._entity}
        self._state |= {quad for quad in commit.added if quad[0] == self._entity}
        for structure in filter(self._is_own, commit.removed_structures):
            if copies := self._copies_of(structure):
                self._state -= self._quads_of(structure, copies)
        for structure in filter(self._is_own, commit.added_structures):
            self._state |= self._quads_of(structure, self._copies_of(structure) + 1)
        for quad in before ^ self._state:
            self._turns[quad].append((rank, quad in self._state))

    def _is_own(self, structure: Structure) -> bool:
        for subject, predicate, value, _ in structure.quads:
            if subject == self._entity or (predicate, value) == (ANNOTATED_SOURCE, self._entity):
                return True
        return self._with_memberships and _is_membership(structure.quads, self._entity)

    def _copies_of(self, structure: Structure) -> int:
        copies = 0
        while self._quads_of(structure, copies + 1) <= self._state:
            copies += 1
        return copies

    def _quads_of(self, structure: Structure, copy: int) -> set[Quad]:
        """The entity's share of a structure, which other entities may hang on to as well."""
        quads = structure.skolemized(copy)
        if _is_membership(quads, self._entity):
            return set(quads)
        links: dict[Term, set[Term]] = defaultdict(set)
        for subject, predicate, value, _ in quads:
            if is_part(value):
                links[subject].add(value)
            if predicate == ANNOTATED_SOURCE:
                links[value].add(subject)
        reached = connected([self._entity], links)
        return {quad for quad in quads if quad[0] in reached}

    def _change_by(self, commit: "MergedCommit") -> Change:
        return self._merge._replace(
            snapshot=f"{self._merge.snapshot}/{commit.hash}", metadata=commit.metadata
        )


def _origins(log: ChangeLog, step: int) -> dict[TermTriple, int]:
    """For each triple after a step, the step at which it last entered the union of the graphs."""
    state = log.state_after(BEFORE)
    origins = {quad[:3]: BEFORE for quad in state}
    for number, change in enumerate(log.changes[: step + 1]):
        state -= change.removed
        state |= change.added
        origins = {quad[:3]: origins.get(quad[:3], number) for quad in state}
    return origins


def _is_membership(quads: Iterable[Quad], entity: Term) -> bool:
    """Whether these are the quads of an axiom that belongs to no entity, and that lists this one."""
    has_list = has_entity = False
    for subject, predicate, value, _ in quads:
        if not is_part(subject):
            return False
        has_list = has_list or predicate in _MEMBER_LISTS
        has_entity = has_entity or (predicate, value) == (_FIRST, entity)
    return has_list and has_entity


def _add_change(changes: list[Change], new: Change) -> None:
    """Add a change to a list, or to the change in it that the same commit made."""
    authorship = Authorship.of(new.time, new.metadata)
    for position, change in enumerate(changes):
        if Authorship.of(change.time, change.metadata) == authorship:
            added = (change.added - new.removed) | (new.added - change.removed)
            removed = (change.removed - new.added) | (new.removed - change.added)
            changes[position] = change._replace(added=added, removed=removed)
            return
    # That the axiom ended says nothing about the entity.
    metadata = {name: values for name, values in new.metadata.items() if name != names.INVALIDATED_AT}
    changes.append(new._replace(metadata=metadata))
