"""Child processes that never outlive the harness, and what they cost."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]


class Failure(Exception):
    """Something that makes the figures worthless."""


def wait_until(
    condition: Callable[[], object], what: str, seconds: float = 30, step: float = 0.002
) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {seconds:g} s for {what}")
        time.sleep(step)


def claim_cores() -> int:
    """Moves the harness and its later children to one core, and returns another."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Failure("two cores are needed: one for the proxy and one for the load")
    os.sched_setaffinity(0, {cores[0]})
    return cores[-1]


def tethered(command: Command) -> Command:
    """The kernel ends such a command even when the harness is killed outright."""
    return ["setpriv", "--pdeathsig", "TERM", *command]


def output_of(command: Command, seconds: float = 30) -> str:
    try:
        done = subprocess.run(
            tethered(command),
            capture_output=True,
            text=True,
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"{command[0]} took more than {seconds:g} s") from None
    if done.returncode != 0:
        raise Failure(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


@dataclass(frozen=True)
class Tree:
    """A server with its workers. Memory is in bytes."""

    leader: subprocess.Popen[bytes]
    log: Path

    def require_alive(self) -> None:
        if (status := self.leader.poll()) is not None:
            tail = self.log.read_text(errors="replace")[-2000:]
            raise Failure(f"{self.log.stem} exited with status {status}:\n{tail}")

    def pids(self) -> list[int]:
        self.require_alive()
        found = []
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with suppress(ProcessLookupError, PermissionError):
                if os.getpgid(pid) == self.leader.pid:
                    found.append(pid)
        return found

    def cpu_seconds(self) -> float:
        """User and system time, by the clock that clock_getcpuclockid(3) names.

        That is schedstat's nanosecond counter, but it keeps threads that have ended.
        """
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids())

    def memory(self) -> int:
        return self._total("smaps_rollup", "Pss:")

    def resident_memory(self) -> int:
        return self._total("status", "VmRSS:")

    def peak_memory(self) -> int:
        return self._total("status", "VmHWM:")

    def reset_peak_memory(self) -> None:
        for pid in self.pids():
            Path(f"/proc/{pid}/clear_refs").write_text("5")

    def settled_memory(self, quiet_seconds: float = 0.2) -> int:
        """Memory once two readings that far apart agree within 1%."""
        readings = [self.memory()]

        def agrees() -> bool:
            time.sleep(quiet_seconds)
            readings.append(self.memory())
            return abs(readings[-1] - readings[-2]) <= readings[-1] / 100

        wait_until(agrees, f"the memory of {self.log.stem} to settle")
        return readings[-1]

    def _total(self, file: str, key: str) -> int:
        return sum(
            int(line.split()[1]) * 1024
            for pid in self.pids()
            for line in Path(f"/proc/{pid}/{file}").read_text().splitlines()
            if line.startswith(key)
        )


@contextmanager
def spawned(command: Command, log: Path, core: int | None = None) -> Iterator[Tree]:
    pin = [] if core is None else ["taskset", "--cpu-list", str(core)]
    with log.open("wb") as output:
        leader = subprocess.Popen(
            tethered([*pin, *command]),
            cwd=log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield Tree(leader, log)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(leader.pid, signal.SIGKILL)
        leader.wait()
