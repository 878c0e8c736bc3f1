"""Gives each proxy the same job, in turn, and prints what it cost them."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import footprint
from cases import CASES, Case, Contender, Traffic
from chart import Bar, bar_chart
from checks import verify
from client import BLOCKED, PASSED
from footprint import Footprint
from load import Sample, over_http1, over_http2
from nginx import Upstream
from processes import Failure, claim_cores
from report import megabytes, milliseconds, print_table, progress
from servers import Certificate, Job, Proxy
from visitors import Crowds, write_feed

MOST_STARTS = 3
HEADINGS = [
    "Requests",
    "Proxy",
    "CPU, µs",
    "To bare pingora",
    "Requests/s",
    "p99, ms",
    "Memory, MB",
    "Start, ms",
    "Ban to effect, ms",
    "Idle connection, KB",
]


def run(
    scratch: Path,
    addresses: int,
    seconds: int,
    rounds: int,
    only: str | None,
    chart: Path | None,
) -> None:
    chosen = {case for case in CASES if not only or case.matches(only)}
    if not chosen:
        raise Failure(f"no row matches {only!r}")
    cases = sorted(chosen | {case.baseline for case in chosen}, key=CASES.index)
    contenders = list(dict.fromkeys(case.contender for case in cases))
    core = claim_cores()
    feed = scratch / "feed.txt"
    crowds = write_feed(feed, addresses)
    certificate = Certificate.self_signed(scratch)
    upstream = Upstream(scratch)

    def new_proxy(contender: Contender) -> Proxy:
        tls = certificate if Case(contender, Traffic.TLS) in cases else None
        listed = feed if contender.lists else None
        job = Job(upstream.port, listed, contender.session, tls)
        return contender.program(scratch, job)

    footprints = defaultdict(list)
    samples = defaultdict(list)
    with upstream.running(), ExitStack() as stack:
        for turn in range(min(rounds, MOST_STARTS)):
            progress(f"start, memory and bans: round {turn + 1}")
            for contender in contenders:
                measured = footprint.measure(new_proxy(contender), crowds, core)
                footprints[contender].append(measured)
        proxies = {contender: new_proxy(contender) for contender in contenders}
        for contender, proxy in proxies.items():
            stack.enter_context(proxy.running(core))
            verify(contender.name, proxy, crowds)
            over_http1(proxy, crowds.innocent, PASSED, seconds=1)
        for turn in range(rounds):
            progress(f"load: round {turn + 1} of {rounds}")
            # Alternate rounds run backwards, so that a drift favours nobody.
            for case in reversed(cases) if turn % 2 else cases:
                proxy = proxies[case.contender]
                samples[case].append(_load(proxy, case.traffic, crowds, seconds))

    rows = [_row(case, samples, footprints[case.contender]) for case in cases]
    print_table(HEADINGS, rows, text_columns=2)
    if chart:
        bars = [
            Bar(
                case.traffic,
                case.contender.name,
                _cpu_micros(samples[case]),
                stands_out=case.contender.name.startswith("quietgate"),
            )
            for case in cases
        ]
        title = f"CPU per request in µs, with {addresses:,} banned addresses"
        chart.write_text(bar_chart(title, bars), encoding="utf-8")


def _load(proxy: Proxy, traffic: Traffic, crowds: Crowds, seconds: int) -> Sample:
    match traffic:
        case Traffic.PASSING:
            return over_http1(proxy, crowds.innocent, PASSED, seconds)
        case Traffic.BLOCKED if proxy.job.session:
            return over_http1(proxy, crowds.banned_by_name, BLOCKED, seconds)
        case Traffic.BLOCKED:
            return over_http1(proxy, crowds.banned_by_address, BLOCKED, seconds)
        case Traffic.TLS:
            return over_http2(proxy, crowds.innocent[0], PASSED, seconds)


def _cpu_micros(samples: list[Sample]) -> float:
    return median(sample.cpu_per_request for sample in samples) * 1e6


def _row(
    case: Case, samples: dict[Case, list[Sample]], footprints: list[Footprint]
) -> list[str]:
    own = samples[case]
    ratios = [
        sample.cpu_per_request / bare.cpu_per_request
        for sample, bare in zip(own, samples[case.baseline], strict=True)
    ]

    def cell(show: Callable[[float], str], values: list[float]) -> str:
        """These belong to the proxy, so only its first row has them."""
        rows = (other for other in samples if other.contender == case.contender)
        return show(median(values)) if values and next(rows) == case else ""

    return [
        case.traffic,
        case.contender.name,
        f"{_cpu_micros(own):.1f}",
        f"{median(ratios):.2f}",
        f"{median(sample.rate for sample in own):,.0f}",
        milliseconds(median(sample.p99_seconds for sample in own)),
        cell(megabytes, [each.memory for each in footprints]),
        cell(milliseconds, [each.start_seconds for each in footprints]),
        cell(milliseconds, [s for each in footprints if (s := each.ban_seconds)]),
        cell("{:.1f}".format, [each.idle_connection / 1024 for each in footprints]),
    ]
