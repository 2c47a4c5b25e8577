"""Servers on disk, and timing with request counts and peak heap."""

import gc
import statistics
import subprocess
import time
import tracemalloc
from collections import Counter
from contextlib import contextmanager
from functools import partial
from numbers import Number
from unittest import mock

from rdflib import Literal
from sparqlite import SPARQLClient
from support.servers import free_port, wait_for

from rdflib_timetravel._sources.sparql.connection import Connection
from rdflib_timetravel.testing._oxigraph import find_oxigraph


@contextmanager
def serving(store, *files):
    """An Oxigraph on disk with a union default graph, as the peer needs. It is loaded once."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    program, port = find_oxigraph(), free_port()
    if not (store / "loaded").exists():
        subprocess.run([program, "load", "--lenient", "-l", store, "-f", *files], check=True, **quiet)
        subprocess.run([program, "optimize", "-l", store], check=True, **quiet)
        (store / "loaded").touch()
    process = subprocess.Popen(
        [program, "serve", "-l", store, "--bind", f"127.0.0.1:{port}", "--union-default-graph"], **quiet
    )
    try:
        wait_for(url := f"http://127.0.0.1:{port}/query", process)
        yield url
    finally:
        process.kill()
        process.wait()


@contextmanager
def counting_requests():
    sent = []

    def counted(send):
        return lambda *arguments, **keywords: sent.append(1) or send(*arguments, **keywords)

    with (
        mock.patch.object(Connection, "ask", counted(Connection.ask)),
        mock.patch.object(SPARQLClient, "query", counted(SPARQLClient.query)),
    ):
        yield sent


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def peak_heap(call):
    """The most that Python's allocator held during a call, in MB."""
    gc.collect()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def by_value(rows):
    """A bag of rows in which a number counts by its value, since Oxigraph respells them."""

    def key(node):
        number = isinstance(node, Literal) and node.datatype and isinstance(node.value, Number)
        return f"{float(node.value):.6g}" if number else node

    return Counter(tuple(map(key, row)) for row in Counter(rows).elements())


def compare(cases, contenders, heap_every=0):
    """Time each contender on each case in turn, so that a noisy machine weighs on all alike.

    A case is (arguments, truth). A contender is (run, read): `run(*arguments)` is timed, and
    `read(result, *arguments)` must equal the truth. Heap is traced apart, on every nth case.
    """
    runs = {name: {"seconds": [], "requests": [], "heap": [], "wrong": 0} for name in contenders}
    gc.collect()
    gc.freeze()  # the true states are large, and no contender should pay for scanning them
    with counting_requests() as sent:
        for number, (arguments, truth) in enumerate(cases):
            for name, (run, read) in contenders.items():
                sent.clear()
                seconds, result = timed(partial(run, *arguments))
                runs[name]["seconds"].append(seconds)
                runs[name]["requests"].append(len(sent))
                runs[name]["wrong"] += read(result, *arguments) != truth
                if heap_every and number % heap_every == 0:
                    runs[name]["heap"].append(peak_heap(partial(run, *arguments)))
    gc.unfreeze()
    return {
        name: {
            "n": len(run["seconds"]),
            "mean": statistics.mean(run["seconds"]) * 1000,
            "median": statistics.median(run["seconds"]) * 1000,
            "requests": statistics.mean(run["requests"]),
            "heap": max(run["heap"], default=None),
            "wrong": run["wrong"],
        }
        for name, run in runs.items()
    }
