"""Keeps the gate under load and under change, and fails if anything slips or grows."""

import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from statistics import median

from changes import SCHEDULE, Changes
from nginx import Upstream
from processes import Failure
from quietgate import Gate
from report import megabytes, print_table, progress
from servers import Job
from steady import Outcome, SteadyLoad
from visitors import write_feed

WARM_UP_SECONDS = 60
# Growth within this share, and this many bytes besides, is the allocator's noise.
NOISE_SHARE, NOISE_BYTES = 0.05, 2**20


def run(
    scratch: Path, minutes: float, addresses: int, rate: int, changes: list[str]
) -> None:
    feed = scratch / "feed.txt"
    crowds = write_feed(feed, addresses)
    upstream = Upstream(scratch)
    gate = Gate(scratch, Job(upstream.port, feed, session=True))
    load = SteadyLoad(gate.port, crowds, rate)
    memory: dict[float, int] = {}
    faults = []
    with ExitStack() as upstream_run:
        upstream_run.enter_context(upstream.running())
        changer = Changes(gate, feed, upstream, upstream_run, load)
        with gate.running(), load.running():
            progress(f"soaking for {minutes:g} min")
            began = time.monotonic()
            memory[0] = gate.tree.memory()
            for kind in cycle(SCHEDULE):
                turn = time.monotonic()
                if turn - began >= minutes * 60:
                    break
                try:
                    if kind in changes:
                        changer.make(kind)
                except Failure as failure:
                    faults.append(f"{kind}, at {turn - began:.0f} s: {failure}")
                    break
                time.sleep(max(0, turn + 1 - time.monotonic()))
                memory[time.monotonic() - began] = gate.tree.memory()
            peak = gate.tree.peak_memory()

    warm = [size for at, size in memory.items() if at >= WARM_UP_SECONDS]
    trend = _trend(warm)
    print_table(
        [f"Soak of {minutes:g} min, {addresses:,} addresses", "Measured"],
        [
            ["Requests", f"{load.outcomes.total():,}"],
            *([outcome, f"{load.outcomes[outcome]:,}"] for outcome in Outcome),
            *([kind, f"{count:,}"] for kind, count in sorted(changer.made.items())),
            ["Memory at minute 1, MB", megabytes(warm[0]) if warm else "too short"],
            ["Memory, largest sample, MB", megabytes(max(memory.values()))],
            ["Memory, peak resident, MB", megabytes(peak)],
            ["Memory at the end, MB", megabytes(memory[max(memory)])],
            ["Memory by thirds, MB", " / ".join(map(megabytes, trend)) or "too short"],
        ],
    )
    for outcome in Outcome.FAILED, Outcome.LEAKED:
        if load.outcomes[outcome]:
            faults.append(f"{outcome.lower()}: {load.outcomes[outcome]}")
    if trend and _keeps_growing(*trend):
        faults.append("memory keeps growing")
    if faults:
        raise Failure("; ".join(faults))


def _trend(sizes: list[int]) -> list[float]:
    """The median of each third, if each spans every kind of change."""
    third = len(sizes) // 3
    if third < len(SCHEDULE):
        return []
    return [
        median(part) for part in (sizes[:third], sizes[third:-third], sizes[-third:])
    ]


def _keeps_growing(first: float, middle: float, last: float) -> bool:
    """A step that has levelled off by the middle third is not growth."""
    noise = first * NOISE_SHARE + NOISE_BYTES
    return last - first > noise and last - middle > noise / 4
