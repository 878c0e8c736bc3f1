"""The gate alone, with a far longer list and with very many journals."""

import time
from functools import partial
from pathlib import Path
from statistics import median

from client import BLOCKED, PASSED, expect, time_to_effect
from footprint import require_bans_from_the_start
from nginx import Upstream
from processes import claim_cores
from quietgate import Gate, blocklist
from report import megabytes, milliseconds, print_table, progress
from servers import Job
from visitors import HOST, Crowds, Visitor, spare_address, write_feed

STARTS = 3
SETTLING_SECONDS = 1.5


def run(
    scratch: Path,
    addresses: int,
    large: int,
    journals: int,
    saves: int,
    idle_seconds: int,
) -> None:
    core = claim_cores()
    upstream = Upstream(scratch)
    job = Job(upstream.port, feed := scratch / "feed.txt", session=True)
    with upstream.running():
        progress(f"{large:,} addresses")
        long = _starts(scratch, job, write_feed(feed, large), core)
        progress(f"{addresses:,} addresses")
        crowds = write_feed(feed, addresses)
        short = _starts(scratch, job, crowds, core)
        print_table(
            ["Addresses", "Start, ms", "Settled memory, MB", "Peak memory, MB"],
            [
                [f"{addresses:,}", milliseconds(short[0]), *map(megabytes, short[1:])],
                [f"{large:,}", milliseconds(long[0]), *map(megabytes, long[1:])],
                ["ratio", *(f"{b / a:.1f}" for a, b in zip(short, long, strict=True))],
            ],
        )
        print()
        progress(f"{journals:,} journals")
        gate = Gate(scratch, job)
        rows = _journals(gate, crowds, core, journals, saves, idle_seconds)
        print_table(
            [f"{journals:,} journals, {addresses:,} addresses", "Measured"], rows
        )


def _starts(scratch: Path, job: Job, crowds: Crowds, core: int) -> list[float]:
    """The medians of start time, settled memory and peak memory."""
    readings = []
    for _ in range(STARTS):
        gate = Gate(scratch, job)
        with gate.running(core, first=crowds.banned_by_address[0]):
            require_bans_from_the_start(gate)
            expect(gate.port, crowds.innocent[0], PASSED, "a reader")
            settled = gate.tree.settled_memory(SETTLING_SECONDS)
            readings.append([gate.start_seconds, settled, gate.tree.peak_memory()])
    return [median(column) for column in zip(*readings, strict=True)]


def _cpu_over(gate: Gate, seconds: int) -> float:
    before = gate.tree.cpu_seconds()
    time.sleep(seconds)
    return gate.tree.cpu_seconds() - before


def _journals(
    gate: Gate, crowds: Crowds, core: int, count: int, saves: int, idle_seconds: int
) -> list[list[str]]:
    def text(owner: int, *more: str) -> str:
        return blocklist([spare_address(0), *more], [f"pest{owner}"])

    def visitor(number: int, owner: int) -> Visitor:
        return Visitor(spare_address(number), host=f"owner{owner}.{HOST}")

    (folder := gate.folder / "journals").mkdir()
    for owner in range(count):
        (folder / f"owner{owner}.toml").write_text(text(owner))
    with gate.running(core, first=visitor(0, count - 1)):
        require_bans_from_the_start(gate)
        expect(gate.port, crowds.banned_by_address[0], BLOCKED, "a banned address")
        memory = gate.tree.settled_memory(SETTLING_SECONDS)
        delays = []
        for turn in range(saves):
            owner = turn * count // saves
            pest = visitor(turn + 1, owner)
            name = f"journals/owner{owner}.toml"
            save = partial(gate.save, name, text(owner, pest.address))
            delays.append(time_to_effect(gate.port, pest, save))
            expect(gate.port, visitor(turn + 1, owner + 1), PASSED, "another journal")
        # A new store first notes every file as it is, which is not idling.
        for _ in range(30):
            if _cpu_over(gate, 1) < 0.05:
                break
        idle = _cpu_over(gate, idle_seconds)
    return [
        ["Start, ms", milliseconds(gate.start_seconds)],
        ["Settled memory, MB", megabytes(memory)],
        [f"Save to effect, median of {saves}, ms", milliseconds(median(delays))],
        [f"Save to effect, worst of {saves}, ms", milliseconds(max(delays))],
        [f"CPU over {idle_seconds} idle seconds, ms", milliseconds(idle)],
    ]
