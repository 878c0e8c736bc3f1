"""What happens to a gate during a soak. Each change waits until it has taken effect."""

import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from client import PASSED, time_to_effect
from nginx import Upstream
from quietgate import Gate
from steady import SteadyLoad
from visitors import Visitor, spare_address, token_for

# One change a second, in this order, over and over.
SCHEDULE = ["edit", "command", "feed", "command", "restart"] + ["edit", "command"] * 5
KINDS = sorted(set(SCHEDULE))
OUTAGE_SECONDS = 0.3


class Changes:
    def __init__(
        self,
        gate: Gate,
        feed: Path,
        upstream: Upstream,
        upstream_run: ExitStack,
        load: SteadyLoad,
    ) -> None:
        self.made: Counter[str] = Counter()
        self._gate, self._feed, self._load = gate, feed, load
        self._upstream, self._upstream_run = upstream, upstream_run
        self._listed = feed.read_text()
        self._pests = 0
        self._to_unban: tuple[Visitor, list[str]] | None = None

    def make(self, kind: str) -> None:
        change = {
            "edit": self._edit,
            "command": self._command,
            "feed": self._swap_feed,
            "restart": self._restart_upstream,
        }[kind]
        self.made[change()] += 1

    def _new_pest(self) -> Visitor:
        self._pests += 1
        return Visitor(spare_address(self._pests), token_for(f"pest{self._pests}"))

    def _edit(self) -> str:
        pest = self._new_pest()
        time_to_effect(self._gate.port, pest, partial(self._gate.ban, pest.address))
        return "Blocklist edits"

    def _command(self) -> str:
        port, do = self._gate.port, self._gate.do
        if self._to_unban:
            (pest, subject), self._to_unban = self._to_unban, None
            time_to_effect(port, pest, partial(do, "unban", *subject), PASSED)
            return "Unbans by command"
        pest = self._new_pest()
        subjects = [["--ip", pest.address], ["--user", f"pest{self._pests}"]]
        subject = subjects[self.made["Bans by command"] % 2]
        time_to_effect(port, pest, partial(do, "ban", *subject))
        self._to_unban = pest, subject
        return "Bans by command"

    def _swap_feed(self) -> str:
        pest = self._new_pest()
        draft = self._feed.with_suffix(".draft")
        draft.write_text(f"{self._listed}{pest.address}\n")
        time_to_effect(self._gate.port, pest, partial(draft.replace, self._feed))
        return "Feed swaps"

    def _restart_upstream(self) -> str:
        with self._load.outage():
            self._upstream_run.close()
            time.sleep(OUTAGE_SECONDS)
            self._upstream_run.enter_context(self._upstream.running())
        return "Upstream restarts"
