"""The worker processes as the web process sees them, and how requests share them.

A thread cannot be stopped: one regular expression can hold Python's lock for years. A process can be killed.
"""

import json
import logging
import subprocess
import sys
import time
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from threading import Condition, Event, Thread
from typing import Any

from rdflib_timetravel._archive.archive import Archive
from rdflib_timetravel._errors import SourceError
from rdflib_timetravel.server._channel import Channel, ChannelClosedError, Lookup, PackedArchive
from rdflib_timetravel.server._exchanges import OUTCOME_UNKNOWN, RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._limits import memory_limit, memory_mib, stopped_at
from rdflib_timetravel.server._site import Site

_log = logging.getLogger("rdflib_timetravel.server")

#: The most queries, and the most other requests, that wait for a worker.
_MAX_WAITING = 128
#: Seconds to wait after a worker has failed to start.
_RESTART_DELAY = 1.0
#: Seconds for which a request may go on after its client has left. Starting another worker costs about as much.
_GRACE = 1.0
#: Seconds between two looks at the clock, the memory and the client.
_TICK = 0.1
_BOOTSTRAP = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from rdflib_timetravel.server._worker import main; main()"
)


class WorkerProcess:
    """One process that has the archive open, and answers one request at a time."""

    def __init__(self, archive: PackedArchive, site: Site, folder: Path) -> None:
        self._archive = archive
        self._site = site
        self._passed_limit: str | None = None
        # The archive's arguments may hold credentials, so they go through the pipe and not the command line.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
        )
        assert self._process.stdout is not None
        assert self._process.stdin is not None
        self._channel = Channel(self._process.stdout, self._process.stdin)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def open(self) -> None:
        """Wait until the process has opened the archive. This has no time limit, as it may build an index."""
        try:
            failure = self._exchange((self._archive.pickled, self._site))
        except ChannelClosedError:
            failure = "its process stopped"
        if failure is not None:
            raise SourceError(f"a worker could not open the history: {failure}")

    def ask(self, request: WebRequest, abandoned: Event) -> WebReply:
        """The reply to a request. The process is killed if it passes a limit, or the client leaves."""
        finished = Event()
        watchdog = Thread(target=self._watch, args=(finished, abandoned, self._memory_mib()), daemon=True)
        watchdog.start()
        try:
            reply: WebReply = self._exchange(request)
        except ChannelClosedError:
            self.kill()
            raise self._cause_of_death(request) from None
        finally:
            finished.set()
            watchdog.join()
        return reply

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        with suppress(OSError):
            self._channel.close()

    def _exchange(self, message: object) -> Any:
        """Send a message and wait for its answer, serving the worker's reads of rdflib stores meanwhile."""
        self._channel.send(message)
        answer = self._channel.receive()
        while isinstance(answer, Lookup):
            self._channel.send(self._archive.look_up(answer))
            answer = self._channel.receive()
        return answer

    def _watch(self, finished: Event, abandoned: Event, memory_before: float) -> None:
        limits = self._site.limits
        started = time.monotonic()
        while not finished.wait(_TICK):
            elapsed = time.monotonic() - started
            if elapsed > limits.seconds:
                self._passed_limit = f"the time limit of {limits.seconds:g} s"
            elif self._memory_mib() - memory_before > limits.memory_mib:
                self._passed_limit = memory_limit(limits)
            elif abandoned.is_set() and elapsed > _GRACE:
                self._passed_limit = "the client's leaving"
            else:
                continue
            self.kill()
            return

    def _memory_mib(self) -> float:
        return memory_mib(self._process.pid, "VmRSS")

    def _cause_of_death(self, request: WebRequest) -> RefusalError:
        if self._passed_limit is not None:
            refusal = stopped_at(self._passed_limit, request)
        else:
            _log.error("a worker stopped with status %s", self._process.returncode)
            message = "the process that worked on this has stopped"
            refusal = RefusalError(HTTPStatus.INTERNAL_SERVER_ERROR, message)
        if request.writes:
            return RefusalError(refusal.status, f"{refusal.message}; {OUTCOME_UNKNOWN}")
        return refusal


class WorkerPool:
    """Starts workers as they are needed, and gives each request an idle one."""

    def __init__(self, archive: Archive, site: Site, size: int) -> None:
        self._archive = PackedArchive(archive)
        self._site = site
        self._size = size
        self._folder = Path.cwd()
        # The condition guards everything below it.
        self._changed = Condition()
        self._workers: set[WorkerProcess] = set()
        self._idle: list[WorkerProcess] = []
        self._waiting: list[WebRequest] = []
        self._running: list[WebRequest] = []
        self._starting = False
        self._failed_starts = 0
        self._stopped = False

    def start(self) -> None:
        """Start the first worker now, so that a source that cannot be opened stops the server from starting."""
        self._stopped = False
        self._add_worker()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            for worker in self._workers:
                worker.kill()
            while self._idle:
                self._discard(self._idle.pop())
            self._changed.notify_all()

    def ask(self, request: WebRequest, abandoned: Event) -> WebReply:
        """The reply to a request, or the refusal of it. This blocks."""
        try:
            worker = self._acquire(request, abandoned)
            try:
                # An update that has begun goes on, even if its client leaves.
                return worker.ask(request, Event() if request.writes else abandoned)
            finally:
                self._release(worker, request)
        except RefusalError as refusal:
            return self._site.refusal(request, refusal)

    def _acquire(self, request: WebRequest, abandoned: Event) -> WorkerProcess:
        deadline = time.monotonic() + 2 * self._site.limits.seconds
        with self._changed:
            failed_starts = self._failed_starts
            if sum(other.has_sparql == request.has_sparql for other in self._waiting) >= _MAX_WAITING:
                raise _busy()
            self._waiting.append(request)
            try:
                while not self._has_worker_for(request):
                    if self._failed_starts > failed_starts and not self._workers:
                        raise RefusalError(HTTPStatus.BAD_GATEWAY, "the history cannot be opened")
                    # The time that the first worker takes to open the history is not the client's fault.
                    if self._starting and len(self._workers) <= 1:
                        deadline += _TICK
                    if self._stopped or abandoned.is_set() or time.monotonic() > deadline:
                        raise _busy()
                    self._start_spare()
                    self._changed.wait(_TICK)
            finally:
                self._waiting[:] = [other for other in self._waiting if other is not request]
                self._changed.notify_all()
            self._running.append(request)
            # The worker that was used last has the warmest cache.
            worker = self._idle.pop()
            self._start_spare()
            return worker

    def _has_worker_for(self, request: WebRequest) -> bool:
        """Whether a worker is idle, and this is the oldest waiting request that may have it."""
        for worker in list(self._idle):
            if not worker.alive:
                self._idle.remove(worker)
                self._discard(worker)
        for waiting in self._waiting:
            if self._may_run(waiting):
                return waiting is request and bool(self._idle)
        return False

    def _may_run(self, request: WebRequest) -> bool:
        """One worker is kept for the pages. Updates take turns, so that they never conflict with each other."""
        if request.writes and any(other.writes for other in self._running):
            return False
        return not request.has_sparql or sum(other.has_sparql for other in self._running) < self._size - 1

    def _release(self, worker: WorkerProcess, request: WebRequest) -> None:
        with self._changed:
            self._running.remove(request)
            if worker.alive:
                self._idle.append(worker)
            else:
                self._discard(worker)
                self._start_spare()
            self._changed.notify_all()

    def _discard(self, worker: WorkerProcess) -> None:
        self._workers.discard(worker)
        worker.close()

    def _start_spare(self) -> None:
        """Start a worker in the background if none is idle, so that the next request need not wait."""
        if self._idle or self._starting or self._stopped or len(self._workers) >= self._size:
            return
        self._starting = True
        Thread(target=self._add_spare, daemon=True).start()

    def _add_spare(self) -> None:
        try:
            self._add_worker()
        except (SourceError, OSError) as error:
            if not self._stopped:
                _log.error("%s", error)
            with self._changed:
                self._failed_starts += 1
            time.sleep(_RESTART_DELAY)
        finally:
            with self._changed:
                self._starting = False
                self._changed.notify_all()

    def _add_worker(self) -> None:
        with self._changed:
            if self._stopped:
                return
            worker = WorkerProcess(self._archive, self._site, self._folder)
            self._workers.add(worker)
        try:
            worker.open()
        except SourceError:
            with self._changed:
                self._discard(worker)
            raise
        with self._changed:
            self._idle.insert(0, worker)
            self._changed.notify_all()


def _busy() -> RefusalError:
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, "the server is busy; try again shortly")
