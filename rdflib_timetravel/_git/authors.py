"""The names of a repository's authors, as .mailmap has them. An agent's IRI is always the commit's own address."""

import threading
from collections.abc import Iterable

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._repository.plumbing import AGENT_PREFIXES, Repository


def is_author(term: Term) -> bool:
    """Whether an IRI could be the agent of a commit."""
    return term.startswith(AGENT_PREFIXES)


class Authors:
    """Looks names up. One address can have had several, and the latest counts."""

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._lock = threading.Lock()
        self._heads: set[str] = set()
        #: For each agent, the last commit that it made.
        self._last_commits: dict[Term, str] = {}

    def names(self, agents: Iterable[Term], head: str) -> dict[Term, str]:
        """The name of each agent that made a commit which leads to `head` or to a tag."""
        with self._lock:
            heads = {head, *self._repository.tags()}
            if heads != self._heads:
                commits = self._repository.commits_leading_to(sorted(heads))
                self._last_commits = {commit.author.agent: commit.hash for commit in commits}
                self._heads = heads
            hashes = [self._last_commits[agent] for agent in agents if agent in self._last_commits]
        # These commits are read again, since .mailmap counts as soon as it is edited.
        commits = self._repository.commits(hashes)
        return {commit.author.agent: commit.known_as.name for commit in commits if commit.known_as.name}
