"""What one request may cost."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, fields
from http import HTTPStatus
from pathlib import Path

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel.server._exchanges import RefusalError, WebReply, WebRequest


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What one request may cost. A request that passes a limit is refused, and never cut short."""

    #: The length of a query or an update, in bytes of UTF-8.
    query_bytes: int = 100_000
    #: The time spent on an answer. The process that works on it is then killed.
    seconds: float = 30
    #: The rows or triples in an answer.
    rows: int = 100_000
    #: The memory that an answer may add to its process, in MiB. Only Linux enforces this.
    memory_mib: int = 2048

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            kinds = (int, float) if field.name == "seconds" else (int,)
            if type(value) not in kinds or not 0 < value < math.inf:
                raise UsageError(f"the limit {field.name} must be a positive number, not {value!r}")

    @property
    def request_bytes(self) -> int:
        """The length of a request that holds the longest query, percent-encoded, and other parameters."""
        return 3 * self.query_bytes + 16_384


def stopped_at(limit: str, request: WebRequest) -> RefusalError:
    advice = "ask for less"
    if not request.has_sparql:
        advice = "the page is too large, or the history's source is slow to answer"
    return RefusalError(HTTPStatus.UNPROCESSABLE_ENTITY, f"stopped at {limit}; {advice}")


def memory_limit(limits: Limits) -> str:
    return f"the memory limit of {limits.memory_mib:,} MiB"


def memory_mib(process: int, figure: str) -> float:
    """One of Linux's figures for the memory of a process, or 0 on a system that does not tell."""
    try:
        status = Path(f"/proc/{process}/status").read_bytes()
    except OSError:
        return 0
    kibibytes = re.search(rf"{figure}:\s*(\d+)".encode(), status)
    if kibibytes is None:
        return 0
    return int(kibibytes[1]) / 1024


class MemoryMeter:
    """Measures the most that this process has added to its memory since the meter was made.

    The web process looks at a worker's memory only now and then, and a quick answer can come in between.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        with suppress(OSError):
            # This sets Linux's record of the peak back to what the process holds now.
            Path("/proc/self/clear_refs").write_text("5")
        self._before = memory_mib(os.getpid(), "VmHWM")

    def check(self, request: WebRequest, reply: WebReply) -> None:
        """Refuse a reply that took more than the limit. It may lie in memory that an earlier one freed."""
        added = memory_mib(os.getpid(), "VmHWM") - self._before
        if max(added, len(reply.body) / 2**20) > self._limits.memory_mib:
            raise stopped_at(memory_limit(self._limits), request)
