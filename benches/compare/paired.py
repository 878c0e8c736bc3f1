"""Runs two proxies on one core at once, under equal load, and compares their CPU."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from statistics import median

from autoblocks import in_journals, populate
from cases import has_words
from checks import verify
from client import PASSED, free_port
from haproxy import HAProxy
from load import Sample, over_http1, paced_over_http2
from nginx import Upstream
from processes import Failure, claim_cores
from quietgate import BarePingora, Gate
from report import percentiles, print_table, progress
from servers import Certificate, Job, Proxy
from visitors import Crowds, write_feed

# A proxy that is further than this from the rate was not under the same load.
RATE_TOLERANCE = 0.05
HEADINGS = [
    "Protocol",
    "quietgate against",
    "CPU ratio",
    "Quartiles",
    "quietgate, µs",
    "Other, µs",
    "Requests/s, each",
]


class Protocol(StrEnum):
    HTTP1 = "HTTP/1.1"
    HTTP2 = "TLS, HTTP/2"


@dataclass(frozen=True)
class Peer:
    name: str
    program: Callable[[Path, Job], Proxy]
    bans: bool = True


PEERS = [
    Peer("bare pingora", BarePingora, bans=False),
    Peer("HAProxy", HAProxy),
    Peer("itself, as a control", Gate),
]


def run(
    scratch: Path,
    addresses: int,
    seconds: int,
    rounds: int,
    rate: int,
    against: Path | None,
    only: str | None,
    journals: int,
    autoblocks: int,
) -> None:
    pairs = _pairs(against, only)
    core = claim_cores()
    feed = scratch / "feed.txt"
    crowds = write_feed(feed, addresses)
    if autoblocks:
        crowds = replace(crowds, innocent=in_journals(crowds.innocent))
    upstream = Upstream(scratch)
    certificate = Certificate.self_signed(scratch)
    rows = []
    with upstream.running():
        for protocol, peer in pairs:
            progress(f"{protocol}, against {peer.name}: {rounds} rounds")
            tls = certificate if protocol is Protocol.HTTP2 else None
            job = Job(upstream.port, feed, session=True, certificate=tls)
            gate = Gate(scratch, job)
            other = peer.program(scratch, job if peer.bans else replace(job, feed=None))
            gate.searches, gate.takes_notes = journals > 0, autoblocks > 0
            builds = [each for each in (gate, other) if isinstance(each, Gate)]
            for build in builds:
                if journals or autoblocks:
                    build.save_journals(journals)
                if autoblocks:
                    build.admin_port = free_port()
            with gate.running(core), other.running(core):
                if autoblocks:
                    for build in builds:
                        populate(build, autoblocks)
                verify("quietgate", gate, crowds)
                verify(peer.name, other, crowds)
                load = partial(_load, protocol, crowds, seconds, rate)
                _round(load, [gate, other])  # Warms up caches and upstream connections.
                # The generators take turns to start first.
                samples = [
                    _round(load, [other, gate] if turn % 2 else [gate, other])
                    for turn in range(rounds)
                ]
            _warn_if_off_rate(samples, rate)
            ours = [each[gate] for each in samples]
            theirs = [each[other] for each in samples]
            rows.append([protocol, peer.name, *_figures(ours, theirs)])
    print_table(HEADINGS, rows, text_columns=2)


def _pairs(against: Path | None, only: str | None) -> list[tuple[Protocol, Peer]]:
    peers = list(PEERS)
    if against:
        peers.append(Peer("another build", partial(Gate, executable=against)))
    pairs = [
        (protocol, peer)
        for protocol in Protocol
        for peer in peers
        if not only or has_words(f"{protocol} {peer.name}", only)
    ]
    if not pairs:
        raise Failure(f"no pair matches {only!r}")
    return pairs


def _load(
    protocol: Protocol, crowds: Crowds, seconds: int, rate: int, proxy: Proxy
) -> Sample:
    match protocol:
        case Protocol.HTTP1:
            return over_http1(proxy, crowds.innocent, PASSED, seconds, rate)
        case Protocol.HTTP2:
            return paced_over_http2(proxy, crowds.innocent[0], PASSED, seconds, rate)


def _round(load: Callable[[Proxy], Sample], pair: list[Proxy]) -> dict[Proxy, Sample]:
    with ThreadPoolExecutor(len(pair)) as pool:
        return dict(zip(pair, pool.map(load, pair), strict=True))


def _warn_if_off_rate(samples: list[dict[Proxy, Sample]], rate: int) -> None:
    """Too many requests count as well: they are a backlog from before the window."""
    errors = [max(abs(s.rate / rate - 1) for s in each.values()) for each in samples]
    if missed := sum(error > RATE_TOLERANCE for error in errors):
        progress(
            f"warning: in {missed} of {len(samples)} rounds a proxy did not hold"
            f" {rate:,} requests a second, so the loads may differ; lower --rate"
        )


def _figures(ours: list[Sample], theirs: list[Sample]) -> list[str]:
    ratios = [
        gate.cpu_per_request / other.cpu_per_request
        for gate, other in zip(ours, theirs, strict=True)
    ]
    low, middle, high = percentiles(ratios, 25, 50, 75)
    micros = [median(s.cpu_per_request for s in side) * 1e6 for side in (ours, theirs)]
    rates = [median(sample.rate for sample in side) for side in (ours, theirs)]
    return [
        f"{middle:.3f}",
        f"{low:.3f} to {high:.3f}",
        *(f"{each:.1f}" for each in micros),
        " / ".join(f"{each:,.0f}" for each in rates),
    ]
