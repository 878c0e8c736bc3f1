"""Sends each of many requests exactly once, which wrk cannot.

It uses bare sockets, since http.client is slower than the gate.
"""

import socket
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from io import BufferedReader
from itertools import islice

from client import LOOPBACK, NO_RESPONSE
from load import CONNECTIONS
from processes import Failure

TIMEOUT_SECONDS = 10


def send_all(port: int, requests: Iterable[str]) -> Counter[int]:
    """Counts the statuses. Each batch has one request for every connection."""
    statuses: Counter[int] = Counter()
    connections = [_Connection(port) for _ in range(CONNECTIONS)]
    unsent = iter(requests)
    try:
        while batch := list(islice(unsent, CONNECTIONS)):
            for connection, request in zip(connections, batch, strict=False):
                connection.send(request)
            statuses.update(each.status() for each in connections[: len(batch)])
    except TimeoutError:
        raise Failure(f"a request took more than {TIMEOUT_SECONDS} s") from None
    finally:
        for connection in connections:
            connection.close()
    return statuses


class _Connection:
    """Opens again after it was closed. Every response must have a Content-Length."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._open: tuple[socket.socket, BufferedReader] | None = None

    def send(self, request: str) -> None:
        try:
            if self._open is None:
                stream = socket.socket()
                self._open = stream, stream.makefile("rb")
                stream.settimeout(TIMEOUT_SECONDS)
                stream.connect((LOOPBACK, self._port))
            self._open[0].sendall(request.encode())
        except ConnectionError:
            self.close()

    def status(self) -> int:
        """Reads a whole response."""
        status, stays_open = NO_RESPONSE, False
        if self._open:
            with suppress(ConnectionError):
                status, stays_open = _read_response(self._open[1])
        if not stays_open:
            self.close()
        return status

    def close(self) -> None:
        for each in self._open or ():
            each.close()
        self._open = None


def _read_response(reader: BufferedReader) -> tuple[int, bool]:
    """Its status, and whether the connection stays open."""
    start = reader.readline()
    length, stays_open = 0, True
    while (line := reader.readline().lower()) != b"\r\n":
        if not line:
            return NO_RESPONSE, False
        if line.startswith(b"content-length:"):
            length = int(line.partition(b":")[2])
        elif line == b"connection: close\r\n":
            stays_open = False
    if len(reader.read(length)) < length:
        return NO_RESPONSE, False
    return int(start.split()[1]), stays_open
