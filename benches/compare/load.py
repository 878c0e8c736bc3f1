"""Load on a proxy: wrk for HTTP/1.1, and h2load for TLS with HTTP/2.

It is as much as the proxy takes, unless a `rate` sets the requests a second.
"""

import math
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from client import BLOCKED, LOOPBACK
from processes import Failure, output_of
from servers import Proxy
from visitors import Visitor

CONNECTIONS = 64
HANDSHAKE_SECONDS = 2


@dataclass(frozen=True)
class Sample:
    requests: int
    seconds: float
    p99_seconds: float
    cpu_seconds: float

    @property
    def cpu_per_request(self) -> float:
        return self.cpu_seconds / self.requests

    @property
    def rate(self) -> float:
        return self.requests / self.seconds


def over_http1(
    proxy: Proxy,
    crowd: list[Visitor],
    status: int,
    seconds: int,
    rate: int | None = None,
) -> Sample:
    requests = proxy.save("requests.txt", "".join(map(Visitor.request, crowd)))
    script = Path(__file__).with_name("crowd.lua")
    options = (
        f"-t1 -c{CONNECTIONS} -d{seconds} --timeout 10 http://{LOOPBACK}:{proxy.port}"
    )
    pace = [str(rate)] if rate else []
    before = proxy.tree.cpu_seconds()
    output = output_of(
        ["wrk", "-s", script, *options.split(), requests, *pace], seconds + 30
    )
    cpu = proxy.tree.cpu_seconds() - before
    count, refused, broken, micros, p99 = map(int, output.splitlines()[-1].split())
    if not count or broken or refused != (count if status == BLOCKED else 0):
        raise Failure(f"{proxy.name} should respond only with {status}:\n{output}")
    return Sample(count, micros / 1e6, p99 / 1e6, cpu)


def over_http2(proxy: Proxy, visitor: Visitor, status: int, seconds: int) -> Sample:
    before = proxy.tree.cpu_seconds()
    _h2load(proxy, visitor, f"-c{CONNECTIONS} -D{seconds}", seconds + 30)
    cpu = proxy.tree.cpu_seconds() - before
    return _sample(_latencies(proxy, status), seconds, cpu)


def paced_over_http2(
    proxy: Proxy, visitor: Visitor, status: int, seconds: int, rate: int
) -> Sample:
    """Leaves out the TLS handshakes, which cost CPU and hold up the first requests."""
    millis = (HANDSHAKE_SECONDS + seconds) * 1000 + 200
    amount = f"-c{CONNECTIONS} -D{millis}ms --rps={rate / CONNECTIONS}"
    with ThreadPoolExecutor(1) as pool:
        generator = pool.submit(_h2load, proxy, visitor, amount, seconds + 30)
        time.sleep(HANDSHAKE_SECONDS)
        before, began = proxy.tree.cpu_seconds(), time.time()
        time.sleep(seconds)
        cpu, ended = proxy.tree.cpu_seconds() - before, time.time()
        generator.result()
    return _sample(_latencies(proxy, status, began, ended), ended - began, cpu)


def expect_over_http2(proxy: Proxy, visitor: Visitor, status: int) -> None:
    _h2load(proxy, visitor, "-c1 -n1", 30, refusals=status == BLOCKED)
    _latencies(proxy, status)


def _h2load(
    proxy: Proxy, visitor: Visitor, amount: str, seconds: int, refusals: bool = False
) -> None:
    headers, log = visitor.headers(), _log_of(proxy)
    log.write_text("")
    command = [
        "h2load",
        *amount.split(),
        "--tls13-ciphers=TLS_AES_128_GCM_SHA256",
        f"--connect-to={LOOPBACK}:{proxy.tls_port}",
        f"--log-file={log}",
        f"https://{headers.pop('Host')}/",
        *(f"--header={name}: {value}" for name, value in headers.items()),
    ]
    output = output_of(command, seconds)
    is_whole = refusals or " 0 failed, 0 errored, 0 timeout" in output
    if "Application protocol: h2\n" not in output or not is_whole:
        raise Failure(f"{proxy.name} failed over HTTP/2:\n{output}")


def _log_of(proxy: Proxy) -> Path:
    """Apart from the folders that the gate watches, where each write would wake it."""
    folder = proxy.folder.parent / "load"
    folder.mkdir(exist_ok=True)
    return folder / f"{proxy.folder.name}.tsv"


def _latencies(
    proxy: Proxy, status: int, since: float = 0, until: float = math.inf
) -> list[int]:
    """From h2load's log, in microseconds and in order, for responses that ended then."""
    log = _log_of(proxy).read_text()
    rows = [list(map(int, line.split()[:3])) for line in log.splitlines()]
    statuses = Counter(row[1] for row in rows)
    if set(statuses) != {status}:
        raise Failure(
            f"{proxy.name} should respond with {status}, not {dict(statuses)}"
        )
    micros = [took for sent, _, took in rows if since <= (sent + took) / 1e6 < until]
    if not micros:
        raise Failure(f"{proxy.name} sent no response while it was measured")
    return sorted(micros)


def _sample(micros: list[int], seconds: float, cpu: float) -> Sample:
    return Sample(len(micros), seconds, micros[len(micros) * 99 // 100] / 1e6, cpu)
