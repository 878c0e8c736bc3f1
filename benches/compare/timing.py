"""Times the error page as a visitor sees it, for bans and for outages."""

import random
import socket
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from http.client import HTTPException, HTTPResponse
from pathlib import Path

import outages
from checks import verify
from client import BLOCKED, LOOPBACK
from nginx import Upstream
from processes import Failure, claim_cores
from quietgate import Gate
from report import percentiles, print_table, progress
from servers import ERROR_PAGE, Job
from visitors import Visitor, write_feed

HEADINGS = ["Cause of the error page", "Samples", "p10, ms", "Median, ms", "p90, ms"]
# Long enough for the gate to accept a connection, which is not part of the time.
PAUSE_SECONDS = 0.002


@dataclass(frozen=True)
class Cause:
    name: str
    visitor: Visitor
    samples: int


def run(
    scratch: Path, addresses: int, samples: int, silent_samples: int, timeout_ms: int
) -> None:
    core = claim_cores()
    feed = scratch / "feed.txt"
    crowds = write_feed(feed, addresses)
    upstream = Upstream(scratch)
    gate = Gate(scratch, Job(upstream.port, feed, session=True))
    gate.limits["upstream_timeout"] = f"{timeout_ms}ms"
    causes = [
        Cause("Ban by address", crowds.banned_by_address[0], samples),
        Cause("Ban by name", crowds.banned_by_name[0], samples),
    ]
    kinds = [
        ("connection refused", outages.refusing(), samples),
        ("upstream closes at once", outages.closing_at_once(), samples),
        (f"upstream silent for {timeout_ms} ms", outages.silent(), silent_samples),
    ]
    with upstream.running(), ExitStack() as stack:
        # Each outage is a site of its own, so one process serves every cause.
        for number, (name, outage, count) in enumerate(kinds):
            visitor = replace(crowds.innocent[0], host=f"outage{number}.example")
            gate.other_sites[visitor.host] = stack.enter_context(outage)
            causes.append(Cause(f"Outage: {name}", visitor, count))
        with gate.running(core):
            verify("quietgate", gate, crowds)
            times = _interleaved(gate.port, causes, patience=timeout_ms / 1000 + 10)
    print_table(HEADINGS, [_row(cause, times[cause]) for cause in causes])


def _interleaved(
    port: int, causes: list[Cause], patience: float
) -> dict[Cause, list[float]]:
    """The order is shuffled, so that neither drift nor the request before favours any."""
    turns = [cause for cause in causes for _ in range(cause.samples)]
    random.Random(1).shuffle(turns)
    progress(f"timing {len(turns):,} error pages")
    for cause in causes:
        _time_to_first_byte(port, cause, patience)  # Warms up.
    times = defaultdict(list)
    for cause in turns:
        times[cause].append(_time_to_first_byte(port, cause, patience))
    return times


def _time_to_first_byte(port: int, cause: Cause, patience: float) -> float:
    request = cause.visitor.request().encode()
    try:
        with socket.create_connection((LOOPBACK, port), patience) as connection:
            time.sleep(PAUSE_SECONDS)
            began = time.perf_counter()
            connection.sendall(request)
            connection.recv(1, socket.MSG_PEEK)
            seconds = time.perf_counter() - began
            with closing(HTTPResponse(connection)) as response:
                response.begin()
                status, body = response.status, response.read()
    except (OSError, HTTPException) as error:
        raise Failure(f"{cause.name}: no response: {error}") from None
    if (status, body) != (BLOCKED, ERROR_PAGE.encode()):
        raise Failure(f"{cause.name}: not the error page: {status} {body[:80]!r}")
    return seconds


def _row(cause: Cause, times: list[float]) -> list[str]:
    cells = (f"{seconds * 1000:,.3f}" for seconds in percentiles(times, 10, 50, 90))
    return [cause.name, f"{len(times):,}", *cells]
