"""One dated input to the converter."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import rdflib

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._ocdm.times import When
from rdflib_timetravel._repository.selection import CommittedFile

Content: TypeAlias = rdflib.Graph | FilePath | Sequence[rdflib.Graph | FilePath]


@dataclass(frozen=True)
class Revision:
    """A version of a dataset: a full copy as `content`, or a changeset as `added` and `removed`.

    Each is an rdflib graph or dataset, a path, or a list of these. `agent` and `source` are IRIs,
    and `agent_name` is the agent's foaf:name. What a revision from `from_git` or `from_patch` holds is
    for `convert` alone; `dataclasses.replace` can change the rest.
    """

    when: When
    content: Content | None = None
    _: KW_ONLY
    added: Content | None = None
    removed: Content | None = None
    agent: str | None = None
    agent_name: str | None = None
    source: str | None = None
    description: str | None = None


@dataclass(frozen=True)
class Transaction(Revision):
    """A changeset whose order matters: each step is (whether it adds, quad)."""

    steps: Sequence[tuple[bool, Quad]] = ()
    #: The files that it was read from, which the output must not replace.
    origins: Sequence[Path] = ()


@dataclass(frozen=True)
class Checkout(Revision):
    """A commit's files, by their names under the folder `top`."""

    files: Mapping[str, CommittedFile] = field(default_factory=dict)
    #: The former name of each file that the commit renamed.
    renamed: Mapping[str, str] = field(default_factory=dict)
    top: Path = Path()


def as_revision(item: Any) -> Revision:
    """A `Revision`, a pair (when, content) or a triple (when, added, removed) as a `Revision`."""
    if isinstance(item, Revision):
        if item.content is not None and (item.added is not None or item.removed is not None):
            raise UsageError("a revision is a full copy or a changeset, not both")
        if item.content is item.added is item.removed is None and not isinstance(
            item, Transaction | Checkout
        ):
            raise UsageError("a revision needs content, or added or removed triples")
        return item
    if isinstance(item, tuple | list) and len(item) == 2 and item[1] is not None:
        return Revision(*item)
    if isinstance(item, tuple | list) and len(item) == 3:
        return Revision(item[0], added=item[1], removed=item[2])
    raise UsageError("expected a pair (when, graph or path), a triple (when, added, removed) or a Revision")
