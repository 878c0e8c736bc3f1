"""Upstreams on loopback that fail, each in its own way. Each yields its port."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from client import LOOPBACK, free_port


@contextmanager
def refusing() -> Iterator[int]:
    """Holds the port without listening, so that nothing else can take it."""
    with socket.socket() as holder:
        holder.bind((LOOPBACK, port := free_port()))
        yield port


@contextmanager
def closing_at_once() -> Iterator[int]:
    def close_each() -> None:
        with suppress(OSError):
            while True:
                listener.accept()[0].close()

    with socket.create_server((LOOPBACK, port := free_port())) as listener:
        thread = threading.Thread(target=close_each)
        thread.start()
        try:
            yield port
        finally:
            listener.shutdown(socket.SHUT_RDWR)  # Ends the wait in accept().
            thread.join()


@contextmanager
def silent() -> Iterator[int]:
    """The kernel completes each connection and takes the request, which nobody reads."""
    port = free_port()
    with socket.create_server((LOOPBACK, port), backlog=socket.SOMAXCONN):
        yield port
