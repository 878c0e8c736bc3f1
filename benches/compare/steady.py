"""Moderate load in the background, which judges every response."""

import math
import random
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from enum import StrEnum

from client import BLOCKED, PASSED, ask, connection_to
from report import progress
from visitors import Crowds

CLIENTS = 8
BANNED_SHARE = 0.2
ANONYMOUS_SHARE = 0.3
FAULTS_SHOWN = 10


class Outcome(StrEnum):
    PASSED = "Innocent requests passed"
    BLOCKED = "Banned requests blocked"
    OUTAGE = "Failed while the upstream was stopped"
    FAILED = "Failed otherwise"
    LEAKED = "Banned requests passed"


class SteadyLoad:
    def __init__(self, port: int, crowds: Crowds, rate: int) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        self._port, self._crowds, self._pause = port, crowds, CLIENTS / rate
        self._upstream_since = 0.0
        self._lock = threading.Lock()
        self._done = threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(self._visit, seed) for seed in range(CLIENTS)]
            try:
                yield
            finally:
                self._done.set()
            for client in clients:
                client.result()

    @contextmanager
    def outage(self) -> Iterator[None]:
        """Excuses the innocent requests that overlap it, and no others."""
        self._upstream_since = math.inf
        yield
        self._upstream_since = time.monotonic()

    def _visit(self, seed: int) -> None:
        dice, crowds = random.Random(seed), self._crowds
        with closing(connection_to(self._port)) as connection:
            while not self._done.wait(self._pause):
                banned = dice.random() < BANNED_SHARE
                choices = [crowds.banned_by_address, crowds.banned_by_name]
                crowd = dice.choice(choices) if banned else crowds.innocent
                visitor = dice.choice(crowd)
                if (
                    crowd is not crowds.banned_by_name
                    and dice.random() < ANONYMOUS_SHARE
                ):
                    visitor = replace(visitor, token=None)
                began = time.monotonic()
                status = ask(connection, visitor)
                self._count(self._judge(banned, status, began), status)

    def _judge(self, banned: bool, status: int, began: float) -> Outcome:
        if status == PASSED:
            return Outcome.LEAKED if banned else Outcome.PASSED
        if status == BLOCKED and banned:
            return Outcome.BLOCKED
        if not banned and began < self._upstream_since:
            return Outcome.OUTAGE
        return Outcome.FAILED

    def _count(self, outcome: Outcome, status: int) -> None:
        with self._lock:
            self.outcomes[outcome] += 1
            is_fault = outcome in (Outcome.FAILED, Outcome.LEAKED)
            if is_fault and self.outcomes[outcome] <= FAULTS_SHOWN:
                progress(f"{time.strftime('%X')} {outcome}: {status or 'no response'}")
