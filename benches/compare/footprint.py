"""What a proxy costs apart from requests: start, memory, idle connections and a ban."""

import select
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from client import BLOCKED, PASSED, ask, connection_to, time_to_effect
from load import over_http1
from processes import Failure
from servers import BanningProxy, Proxy
from visitors import Crowds, Visitor, spare_address

IDLE_CONNECTIONS = 2000


@dataclass(frozen=True)
class Footprint:
    start_seconds: float
    memory: int
    idle_connection: float
    ban_seconds: float | None


def measure(proxy: Proxy, crowds: Crowds, core: int) -> Footprint:
    """Runs the proxy alone, since two copies of a program would share memory."""
    with proxy.running(core, first=crowds.banned_by_address[0]):
        if proxy.job.feed:
            require_bans_from_the_start(proxy)
        over_http1(proxy, crowds.innocent, PASSED, seconds=1)
        memory = proxy.tree.settled_memory()
        idle = _idle_connection(proxy, crowds.innocent[:IDLE_CONNECTIONS])
        ban = None
        if isinstance(proxy, BanningProxy):
            pest = Visitor(spare_address(1))
            ban = time_to_effect(proxy.port, pest, partial(proxy.ban, pest.address))
        return Footprint(proxy.start_seconds, memory, idle, ban)


def require_bans_from_the_start(proxy: Proxy) -> None:
    if proxy.first_status != BLOCKED:
        raise Failure(f"{proxy.name} gave {proxy.first_status} to a ban as it started")


def _idle_connection(proxy: Proxy, crowd: list[Visitor]) -> float:
    """Bytes for each of the second half of the connections.

    The first half takes up the memory that the allocator had to spare.
    """
    half = len(crowd) // 2
    readings = []
    closures = select.poll()
    with ExitStack() as stack:
        for visitors in crowd[:half], crowd[half:]:
            for visitor in visitors:
                connection = stack.enter_context(closing(connection_to(proxy.port)))
                if ask(connection, visitor) != PASSED or connection.sock is None:
                    raise Failure(f"{proxy.name} refused a connection")
                closures.register(connection.sock, select.POLLIN)
            readings.append(proxy.tree.settled_memory(quiet_seconds=0.1))
        if closures.poll(0):
            raise Failure(f"{proxy.name} closed idle connections")
    return (readings[1] - readings[0]) / (len(crowd) - half)
