"""Seeded lists of addresses, and the visitors who are and are not on them.

The addresses are only text: nothing ever connects to one. Listed addresses are odd and
all others even, so innocent visitors fall among the banned and are never one of them.
"""

import base64
import hmac
import json
import random
import socket
from dataclasses import dataclass
from pathlib import Path

HOST = "bench.example"
COOKIE = "session"
SECRET = "a-secret-for-benchmarks-and-nothing-else"
BANNED_NAMES = [f"troll{number}" for number in range(1000)]
CROWD = 4096
# The /8s with no private or reserved range in them.
NETWORKS = sorted(set(range(1, 224)) - {10, 100, 127, 169, 172, 192, 198, 203})


@dataclass(frozen=True)
class Visitor:
    address: str
    token: str | None = None
    host: str = HOST

    def headers(self) -> dict[str, str]:
        cookie = {"Cookie": f"{COOKIE}={self.token}"} if self.token else {}
        return {"Host": self.host, "X-Forwarded-For": self.address, **cookie}

    def request(self) -> str:
        """A GET as it is sent over HTTP/1.1."""
        return self._message("GET /", {}, "")

    def post(self, path: str) -> str:
        """A short form as it is sent over HTTP/1.1."""
        body = "text=" + "Hello+" * 30
        form = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Content-Length": str(len(body)),
        }
        return self._message(f"POST {path}", form, body)

    def _message(self, start: str, headers: dict[str, str], body: str) -> str:
        lines = [
            f"{name}: {value}" for name, value in (self.headers() | headers).items()
        ]
        return "\r\n".join([f"{start} HTTP/1.1", *lines, "", body])


@dataclass(frozen=True)
class Crowds:
    """Each visitor has a session."""

    innocent: list[Visitor]
    banned_by_address: list[Visitor]
    banned_by_name: list[Visitor]


def token_for(name: str, secret: str = SECRET) -> str:
    """An HS256 JSON Web Token that ends in the year 2100."""

    def encoded(data: bytes) -> str:
        return base64.urlsafe_b64encode(data).rstrip(b"=").decode()

    parts = [{"alg": "HS256", "typ": "JWT"}, {"sub": name, "exp": 4102444800}]
    signed = ".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (
        f"{signed}.{encoded(hmac.digest(secret.encode(), signed.encode(), 'sha256'))}"
    )


def addresses(count: int, *, listed: bool, seed: int = 1) -> list[str]:
    """Distinct addresses in no order."""
    picks = random.Random(seed).sample(range(len(NETWORKS) << 23), count)
    numbers = (NETWORKS[n >> 23] << 24 | (n & 0x7FFFFF) << 1 | listed for n in picks)
    return [socket.inet_ntoa(number.to_bytes(4)) for number in numbers]


def spare_address(number: int) -> str:
    """An address that no list and no crowd has, to be banned along the way."""
    return socket.inet_ntoa((198 << 24 | 18 << 16 | number % (1 << 17)).to_bytes(4))


def poster_address(number: int) -> str:
    """One for each number: IPv4 and an IPv6 /64 in turn, while the spare range lasts."""
    if number % 2 == 0 and number < 1 << 18:
        return spare_address(number // 2)
    return f"2001:db8:{number >> 16:x}:{number & 0xFFFF:x}::1"


def write_feed(path: Path, count: int) -> Crowds:
    listed = addresses(count, listed=True)
    path.write_text("\n".join(listed) + "\n")
    unlisted = addresses(CROWD + len(BANNED_NAMES), listed=False, seed=2)
    readers = [token_for(f"reader{number}") for number in range(CROWD)]
    # From the end, so that the first of them shows that the whole list was read.
    spread = listed[:: -max(1, count // CROWD)]
    return Crowds(
        innocent=list(map(Visitor, unlisted, readers)),
        banned_by_address=list(map(Visitor, spread, readers)),
        # At addresses of their own, or autoblock would note those of the innocent.
        banned_by_name=list(
            map(Visitor, unlisted[CROWD:], map(token_for, BANNED_NAMES))
        ),
    )
