"""What all servers under measurement share: their job, and how they are started."""

import os
import shutil
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from client import NO_RESPONSE, free_port, status_of
from processes import Command, Failure, Tree, output_of, spawned, wait_until
from visitors import HOST, Visitor, spare_address

ERROR_PAGE = "<!doctype html><title>Unavailable</title><p>Please try again later."


@dataclass(frozen=True)
class Certificate:
    chain: Path
    key: Path

    @staticmethod
    def self_signed(folder: Path) -> "Certificate":
        # HAProxy looks for the key under this name.
        made = Certificate(folder / "tls.pem", folder / "tls.pem.key")
        options = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
            f" -subj /CN={HOST} -addext subjectAltName=DNS:{HOST}"
            " -addext basicConstraints=CA:FALSE"
        )
        output_of(
            ["openssl", *options.split(), "-out", made.chain, "-keyout", made.key]
        )
        return made


@dataclass(frozen=True)
class Job:
    upstream_port: int
    # Banned addresses, one a line. Without it nobody is banned, by name either.
    feed: Path | None = None
    session: bool = False
    certificate: Certificate | None = None


class Server(ABC):
    """One configuration of one program, in a folder of its own."""

    tree: Tree
    start_seconds: float
    first_status: int

    def __init__(self, scratch: Path) -> None:
        self.name = type(self).__name__
        self.folder = Path(tempfile.mkdtemp(dir=scratch))
        self.port = free_port()

    @abstractmethod
    def prepare(self) -> Command:
        """Writes the server's files, and returns the command that runs it."""

    @contextmanager
    def running(
        self, core: int | None = None, first: Visitor | None = None
    ) -> Iterator[None]:
        """Runs the server, which has started once it has responded to `first`."""
        command = self.prepare()
        visitor = first or Visitor(spare_address(0))

        def responds() -> bool:
            self.tree.require_alive()
            self.first_status = status_of(self.port, visitor)
            return self.first_status != NO_RESPONSE

        began = time.monotonic()
        with spawned(command, self.folder / f"{self.name}.log", core) as self.tree:
            wait_until(responds, f"{self.name} to start", seconds=180)
            self.start_seconds = time.monotonic() - began
            yield

    def save(self, name: str, text: str) -> Path:
        """Saves as a careful editor does: to another name, which is then renamed."""
        draft = self.folder / "draft"
        draft.write_text(text)
        return draft.replace(self.folder / name)


class Proxy(Server):
    def __init__(self, scratch: Path, job: Job) -> None:
        super().__init__(scratch)
        self.job = job
        self.tls_port = free_port()


class BanningProxy(Proxy):
    @abstractmethod
    def ban(self, address: str) -> None:
        """Bans one more address in the running proxy, in its usual way."""


def binary(variable: str) -> Path:
    found = shutil.which(os.environ.get(variable, ""))
    if found is None:
        raise Failure(f"set {variable} to the path of a release build")
    return Path(found).absolute()
