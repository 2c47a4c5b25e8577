"""Waiting for one's turn on an endpoint, and clearing up after recorders that died."""

from collections.abc import Collection

from rdflib_timetravel._ocdm.claims import Claim, Register
from rdflib_timetravel._recorder.records import LockRequest
from rdflib_timetravel._recorder.targets.journal import SCRATCH_GRAPH, Journal
from rdflib_timetravel._recorder.targets.leases import Lease, Watch
from rdflib_timetravel._recorder.targets.updating import Updater, quad_block


class Turns:
    """The claims and journals are kept with the data, so that they can guard each change to it."""

    def __init__(self, data: Updater, provenance: Updater, seconds: float) -> None:
        self._data = data
        self._provenance = provenance
        self._seconds = seconds

    def take(self, request: LockRequest) -> tuple[Lease, Register]:
        """Wait until the request's entities are ours, and no commit is left half made.

        The register is the one that showed it, with the quads of the request's snapshots.
        """
        while True:
            lease = Lease(self._data, request.entities, self._seconds)
            register, outlasted = self._wait(lease, request)
            if not register.orphans() and not outlasted:
                return lease, register
            lease.withdraw()
            self.clear_up()

    def outlast(self, identifiers: Collection[str]) -> None:
        """Wait until these claims are withdrawn or have expired, and finish what their owners left."""
        watch = Watch(self._data)
        register = watch.read()
        has_expired = False
        while claims := [register.claims[name] for name in identifiers if name in register.claims]:
            has_expired |= watch.wait_for(claims)
            register = watch.read()
        if has_expired or register.orphans():
            self.clear_up()

    def _wait(self, lease: Lease, request: LockRequest) -> tuple[Register, bool]:
        """Returns once the lease is in place and has no rival. The flag says whether a rival had to be removed."""
        watch = Watch(self._data)
        has_expired = False
        try:
            lease.place()
            while True:
                register = watch.read(request.snapshots)
                self._confirm(lease, register)
                rivals = _rivals(lease, register)
                if not rivals:
                    if lease.quads:
                        return register, has_expired
                    # Most often the rival has changed what we read. Finding that out needs no claim.
                    if request.check and not has_expired:
                        request.check()
                    lease.place()
                    continue
                # Whoever has waited longer keeps its claim, so that two never give way to each other for ever.
                if any((rival.since, rival.identifier) < (lease.since, lease.identifier) for rival in rivals):
                    lease.withdraw()
                elif lease.quads:
                    lease.keep()
                has_expired |= watch.wait_for(rivals)
        except BaseException:
            lease.withdraw()
            raise

    def _confirm(self, lease: Lease, register: Register) -> None:
        if lease.quads and lease.identifier not in register.claims:
            lease.keep()  # If it is gone because it expired, this says so.
            raise self._data.unrelated_urls()

    def clear_up(self) -> None:
        """With the whole store claimed, finish each complete journal and delete any other."""
        lease = Lease(self._data, None, self._seconds)
        register, _ = self._wait(lease, LockRequest())
        for identifier, mark in register.journals.items():
            # If this fails, the claim is left to expire: one of its updates may still be running.
            Journal(self._data, self._provenance, lease, identifier).finish(mark)
        try:
            clear_scratch(lease)
        finally:
            lease.withdraw()


def clear_scratch(lease: Lease) -> None:
    """Delete all that is stored for the time of a commit. The lease must be on the whole store."""
    rows = f"GRAPH <{SCRATCH_GRAPH}> {{ ?s ?p ?o }}"
    lease.send(f"DELETE {{ {rows} }} WHERE {{ {quad_block([lease.guard])} {rows} }}")


def _rivals(lease: Lease, register: Register) -> list[Claim]:
    """The claims to wait for. That includes any which looks abandoned, or it might never be cleared away."""
    rivals = []
    for claim in register.claims.values():
        if claim.identifier != lease.identifier and (
            claim.overlaps(lease.entities) or claim.looks_abandoned()
        ):
            rivals.append(claim)
    return rivals
