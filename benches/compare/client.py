"""Single requests over loopback, for checks and for timing."""

import socket
import time
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from processes import Failure, wait_until
from visitors import Visitor

LOOPBACK = "127.0.0.1"
PASSED = 200
BLOCKED = 503
NO_RESPONSE = 0

_given_ports: set[int] = set()


def free_port() -> int:
    """A port that is free now, and that no earlier call gave."""
    while True:
        with socket.create_server((LOOPBACK, 0)) as listener:
            port: int = listener.getsockname()[1]
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def connection_to(port: int, seconds: float = 10) -> HTTPConnection:
    return HTTPConnection(LOOPBACK, port, timeout=seconds)


def ask(connection: HTTPConnection, visitor: Visitor) -> int:
    """The status of a whole response. A connection that was closed opens again."""
    try:
        connection.request("GET", "/", headers=visitor.headers())
        response = connection.getresponse()
        response.read()
    except (OSError, HTTPException):
        connection.close()
        return NO_RESPONSE
    return response.status


def status_of(port: int, visitor: Visitor) -> int:
    with closing(connection_to(port)) as connection:
        return ask(connection, visitor)


def expect(port: int, visitor: Visitor, status: int, what: str) -> None:
    """Checks the status, and that a block closes the connection and a pass does not."""
    with closing(connection_to(port)) as connection:
        if (got := ask(connection, visitor)) != status:
            raise Failure(f"{what}: expected {status}, got {got or 'no response'}")
        if (closed := connection.sock is None) != (status == BLOCKED):
            raise Failure(f"{what}: the connection {'closed' if closed else 'is open'}")


def time_to_effect(
    port: int, visitor: Visitor, change: Callable[[], object], status: int = BLOCKED
) -> float:
    """Seconds from the start of a change until it has turned the visitor's status."""
    expect(port, visitor, PASSED if status == BLOCKED else BLOCKED, "before a change")
    began = time.monotonic()
    change()
    wait_until(lambda: status_of(port, visitor) == status, "a change to take effect")
    return time.monotonic() - began
