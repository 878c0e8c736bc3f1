"""The rows of the comparison: who is measured, and on which requests."""

from dataclasses import dataclass
from enum import StrEnum

from haproxy import HAProxy
from nginx import Nginx
from quietgate import BarePingora, Gate
from servers import Proxy


class Traffic(StrEnum):
    PASSING = "passing"
    BLOCKED = "blocked"
    TLS = "TLS, HTTP/2"


@dataclass(frozen=True)
class Contender:
    name: str
    program: type[Proxy]
    session: bool = False
    lists: bool = True


@dataclass(frozen=True)
class Case:
    contender: Contender
    traffic: Traffic

    @property
    def baseline(self) -> "Case":
        """Bare pingora over the same protocol. It blocks nobody, so it always passes."""
        is_tls = self.traffic is Traffic.TLS
        return Case(BARE, Traffic.TLS if is_tls else Traffic.PASSING)

    def matches(self, only: str) -> bool:
        return has_words(f"{self.contender.name} {self.traffic}", only)


def has_words(label: str, only: str) -> bool:
    """Whether the label has every word of one of the comma-separated choices."""
    label = label.lower()
    choices = (choice.split() for choice in only.lower().split(","))
    return any(all(word in label for word in words) for words in choices if words)


BARE = Contender("bare pingora", BarePingora, lists=False)
CONTENDERS = [
    BARE,
    Contender("nginx, address", Nginx),
    Contender("HAProxy, address", HAProxy),
    Contender("quietgate, address", Gate),
    Contender("HAProxy, with session", HAProxy, session=True),
    Contender("quietgate, with session", Gate, session=True),
    Contender("quietgate, with session, empty list", Gate, session=True, lists=False),
]
CASES = [
    Case(contender, traffic)
    for traffic in Traffic
    for contender in CONTENDERS
    if contender.lists
    or traffic is Traffic.PASSING
    or (contender is BARE and traffic is Traffic.TLS)
]
