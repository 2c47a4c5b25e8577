"""Claims, by which recorders on one endpoint take turns.

A guarded update is no lock: some servers let two racing updates both pass their guards. So a recorder writes
a claim, then reads all claims, and goes on only if no other names one of its entities. Of two that race, at
least one sees the other.

A claim expires without any two clocks being compared. Another recorder may remove it only after watching it
stay the same for its `seconds`. Its owner trusts it only for that long after sending it, or its last renewal.
"""

import json
import random
import secrets
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.claims import CLAIM, CLAIMS_GRAPH, REGISTER, Claim, Register, read_register
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, literal
from rdflib_timetravel._recorder.targets.updating import Updater, quad_block

#: A claim on more entities than this is a claim on the whole store.
_MOST_ENTITIES = 100
#: The least that a server is expected to take in. A claim is extended to cover a large update at this rate.
_CHARACTERS_PER_SECOND = 100_000
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.2


class ClaimExpiredError(SourceError):
    """The recorder was silent for too long. Its last guarded update may or may not have been applied."""


class Lease:
    """Our own claim."""

    def __init__(self, updater: Updater, entities: Collection[Term] | None, seconds: float) -> None:
        self.identifier = secrets.token_hex(16)
        self.entities = sorted(entities) if entities is not None and len(entities) <= _MOST_ENTITIES else None
        self.since = time.time()
        #: Those that may be in the store. The first is the guard of every update that is sent under the claim.
        self.quads: list[Quad] = []
        self._updater = updater
        self._seconds = seconds
        self._renewals = 0
        # The monotonic clock stands still while a computer sleeps, and the other can be set back.
        self._monotonic_end = self._clock_end = 0.0

    @property
    def guard(self) -> Quad:
        return self.quads[0]

    def seconds_left(self) -> float:
        return min(self._monotonic_end - time.monotonic(), self._clock_end - time.time())

    def place(self) -> None:
        self._announce(self._seconds, None)

    def keep(self, characters: int = 0) -> None:
        """Renew the claim if it might not outlast an update of this length."""
        extra = characters / _CHARACTERS_PER_SECOND
        if self.seconds_left() < 2 / 3 * self._seconds + extra:
            self._check(self.seconds_left())
            deadline = time.monotonic() + self.seconds_left()
            self._announce(self._seconds + 2 * extra, self.guard)
            self._check(min(deadline - time.monotonic(), self.seconds_left()))

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Renew the claim from another thread while the block runs."""
        done = threading.Event()

        def renew() -> None:
            with suppress(SourceError):  # The `keep` after the block finds out if the claim has expired.
                while not done.wait(self._seconds / 10):
                    self.keep()

        keeper = threading.Thread(target=renew, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
        self.keep()

    def send(self, update: str) -> None:
        """Send an update that has `guard` as its guard. Raises ClaimExpiredError if that may have stopped it."""
        self.keep(len(update))
        self.send_as_is(update)

    def send_as_is(self, update: str) -> None:
        """Like `send`, but with no renewal first."""
        self._updater.send(update)
        self._check(self.seconds_left())

    def withdraw(self) -> None:
        """Remove the claim. If that fails, it is left to expire."""
        if self.quads:
            with suppress(SourceError):
                self._updater.send(f"DELETE DATA {{ {quad_block(self.quads)} }}")
            self.quads = []

    def _announce(self, seconds: float, guard: Quad | None) -> None:
        self._renewals += 1
        fields = {
            "renewal": self._renewals,
            "since": self.since,
            "seconds": seconds,
            "entities": self.entities,
        }
        quad = (
            REGISTER,
            CLAIM + self.identifier,
            literal(json.dumps(fields, ensure_ascii=False)),
            CLAIMS_GRAPH,
        )
        self.quads.append(quad)
        monotonic_end = time.monotonic() + seconds
        clock_end = time.time() + seconds
        self._updater.send_harmless(self._updater.operation([], [quad], guard))
        self._monotonic_end = monotonic_end
        self._clock_end = clock_end

    def _check(self, seconds_left: float) -> None:
        if seconds_left <= 0:
            raise ClaimExpiredError(
                f"{self._updater.source.name} or this recorder stalled for longer than claim_seconds "
                f"({self._seconds:g} s)"
            )


class Watch:
    """Reads the claims again and again, and removes those that stay the same for too long."""

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._first_seen: dict[Claim, float] = {}
        self._read_began = 0.0
        self._pause = _SHORTEST_PAUSE

    def read(self, others: frozenset[Term] = frozenset()) -> Register:
        source = self._updater.source
        self._read_began = time.monotonic()
        register = read_register(source.lookup(Scope(others | {REGISTER})), source.name)
        ended = time.monotonic()
        self._first_seen = {claim: self._first_seen.get(claim, ended) for claim in register.claims.values()}
        return register

    def wait_for(self, claims: Iterable[Claim]) -> bool:
        """Of some claims from the last read, remove those that have expired. If none has, pause and say False."""
        expired: list[Quad] = []
        for claim in claims:
            if self._read_began - self._first_seen[claim] >= claim.seconds:
                expired += claim.quads
        if expired:
            self._updater.send(f"DELETE DATA {{ {quad_block(expired)} }}")
        else:
            time.sleep(random.uniform(0.5, 1) * self._pause)
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
        return bool(expired)
