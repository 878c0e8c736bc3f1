"""Posts from very many addresses, twice over, with autoblock and recent posts on."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from api import Api
from batches import send_all
from cases import has_words
from client import BLOCKED, PASSED, free_port
from nginx import Upstream
from processes import Failure, claim_cores, wait_until
from quietgate import Gate
from report import megabytes, print_table, progress
from servers import Job
from visitors import HOST, Visitor, poster_address, token_for

# The upstream names a post's journal by the last three digits of its id.
JOURNALS = 1000
FIRST_ID = 1_000_000
FLOODED, UNTOUCHED = "owner000", "bystander"
BANNED_NAME = "harasser"
BANNED_TOKEN = token_for(BANNED_NAME)
QUIET_SECONDS = 1
HEADINGS = [
    "Posts",
    "Addresses",
    "Before, MB",
    "Peak, MB",
    "After, MB",
    "Store, MB",
    "Posts/s",
    "CPU, µs",
    "Failed",
    "Noted",
    "Notes lost",
    "Earlier post: same journal",
    "Another",
]


@dataclass(frozen=True)
class Shape:
    name: str
    # The request from the address of that number.
    post: Callable[[int], str]
    status: int = PASSED


def _comment(number: int, journal: str, token: str | None = None) -> str:
    return Visitor(poster_address(number), token, f"{journal}.{HOST}").post("/comments")


SHAPES = [
    Shape("To one journal", lambda n: _comment(n, FLOODED)),
    Shape("Over 1,000 journals", lambda n: _comment(n, f"owner{n % JOURNALS:03}")),
    Shape("Each to a made-up journal", lambda n: _comment(n, f"nobody{n}")),
    Shape(
        "Each with a look-up",
        lambda n: Visitor(poster_address(n)).post(f"/posts/{FIRST_ID + n}/comments"),
    ),
    Shape("By one banned user", lambda n: _comment(n, FLOODED, BANNED_TOKEN), BLOCKED),
]


def run(scratch: Path, addresses: int, only: str | None) -> None:
    shapes = [shape for shape in SHAPES if not only or has_words(shape.name, only)]
    if not shapes:
        raise Failure(f"no row matches {only!r}")
    core = claim_cores()
    upstream = Upstream(scratch)
    rows = []
    with upstream.running():
        for shape in shapes:
            progress(f"{shape.name}: {addresses:,} addresses, twice")
            gate = Gate(scratch, Job(upstream.port, session=True))
            gate.searches = gate.takes_notes = True
            gate.admin_port = free_port()
            gate.save_journals(0)
            with gate.running(core):
                rows += _flood(gate, shape, addresses)
    print_table(HEADINGS, rows)


def _flood(gate: Gate, shape: Shape, addresses: int) -> list[list[str]]:
    api = Api(gate)
    api.ban(user=BANNED_NAME, scope=f"bench/{FLOODED}")
    lists = [
        f"/v1/posts?scope=bench/{each}&limit=1000" for each in (FLOODED, UNTOUCHED)
    ]
    carol = token_for("carol")
    send_all(gate.port, [_comment(0, each, carol) for each in (FLOODED, UNTOUCHED)])
    for each in lists:
        api.await_item(each)
    rows = []
    for first in 1, addresses + 1:
        figures = _measure(gate, api, shape, range(first, first + addresses))
        posters = [{post["user"] for post in api.items(each)} for each in lists]
        kept = ["kept" if "carol" in users else "gone" for users in posters]
        rows.append([shape.name, f"{first + addresses - 1:,}", *figures, *kept])
    if shape.status == BLOCKED:
        api.await_item(f"/v1/autoblocks?user={BANNED_NAME}")
    return rows


def _measure(gate: Gate, api: Api, shape: Shape, numbers: range) -> list[str]:
    """The rate ends with the last response, and all else once the notes are written."""
    tree = gate.tree
    posts = list(map(shape.post, numbers))
    notes_before = _settled_notes(api)
    tree.reset_peak_memory()
    memory_before, cpu_before = tree.resident_memory(), tree.cpu_seconds()
    began = time.monotonic()
    statuses = send_all(gate.port, posts)
    seconds = time.monotonic() - began
    notes = _settled_notes(api)
    cpu = tree.cpu_seconds() - cpu_before
    store = sum(file.stat().st_size for file in gate.folder.glob("state/store.sqlite*"))
    sizes = memory_before, tree.peak_memory(), tree.resident_memory(), store
    return [
        *map(megabytes, sizes),
        f"{len(posts) / seconds:,.0f}",
        f"{cpu / len(posts) * 1e6:.1f}",
        f"{len(posts) - statuses[shape.status]:,}",
        *(f"{now - then:,}" for now, then in zip(notes, notes_before, strict=True)),
    ]


def _settled_notes(api: Api) -> list[int]:
    """The counts of posts noted and of notes lost, once they stand still."""
    readings: list[list[int]] = [[]]

    def agrees() -> bool:
        readings.append(
            list(map(api.counter, ["posts_noted_total", "notes_lost_total"]))
        )
        return readings[-1] == readings[-2]

    wait_until(agrees, "the gate to write its notes", seconds=60, step=QUIET_SECONDS)
    return readings[-1]
