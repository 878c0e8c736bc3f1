"""A running gate's admin listener, as a global moderator uses it."""

import json
from contextlib import closing
from http.client import HTTPException
from typing import Any

from client import connection_to
from processes import Failure, wait_until
from quietgate import MODERATOR, Gate


class Api:
    def __init__(self, gate: Gate) -> None:
        if gate.admin_port is None:
            raise Failure("the gate has no admin listener")
        self._port = gate.admin_port
        self._token = gate.do("token", "create", MODERATOR).strip()

    def ban(self, **fields: str | int) -> None:
        self._request("POST", "/v1/bans", json.dumps(fields))

    def items(self, target: str) -> list[dict[str, Any]]:
        """The first page of a list."""
        return list(json.loads(self._request("GET", target))["items"])

    def await_item(self, target: str) -> None:
        wait_until(lambda: self.items(target), f"an item in {target}", step=0.05)

    def counter(self, name: str) -> int:
        for line in self._request("GET", "/metrics").splitlines():
            if line.startswith(f"quietgate_{name} "):
                return int(line.split()[1])
        raise Failure(f"the gate has no metric quietgate_{name}")

    def _request(self, method: str, target: str, body: str | None = None) -> str:
        headers = {"Authorization": f"Bearer {self._token}"}
        with closing(connection_to(self._port, seconds=30)) as connection:
            try:
                connection.request(method, target, body, headers)
                response = connection.getresponse()
                text = response.read().decode()
            except (OSError, HTTPException) as error:
                raise Failure(f"{method} {target}: {error}") from None
        if response.status >= 300:
            raise Failure(f"{method} {target} returned {response.status}: {text}")
        return text
