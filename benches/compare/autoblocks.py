"""Gives a running gate autoblocks and bans on labels, as a site in use gets them."""

from dataclasses import replace

from api import Api
from batches import send_all
from client import BLOCKED, PASSED, expect
from processes import Failure, wait_until
from quietgate import Gate
from visitors import HOST, Visitor, poster_address, token_for

JOURNALS = 100
AUTOBLOCKS_PER_LABEL = 3
# One name in so many is banned from the site, and the others from a journal each.
SITE_BAN_EVERY = 10


def in_journals(crowd: list[Visitor]) -> list[Visitor]:
    """The same visitors, at the journals that have these bans."""
    return [
        replace(visitor, host=f"owner{number % JOURNALS}.{HOST}")
        for number, visitor in enumerate(crowd)
    ]


def populate(gate: Gate, count: int) -> None:
    """Bans `count` names, and a third as many anonymous posters."""
    api = Api(gate)
    labels = max(1, count // AUTOBLOCKS_PER_LABEL)
    visitors = in_journals([Visitor(poster_address(n)) for n in range(count + labels)])
    _ban_names(gate, api, visitors[:count])
    _ban_posters(gate, api, visitors[count:])
    if gate.takes_notes and api.counter("notes_lost_total"):
        raise Failure("the gate lost notes while its bans were made")


def _ban_names(gate: Gate, api: Api, visitors: list[Visitor]) -> None:
    """Each comes back once, which autoblocks his address."""
    from_journals = []
    for number, visitor in enumerate(visitors, start=1):
        name = f"harasser{number}"
        if number % SITE_BAN_EVERY:
            api.ban(user=name, scope=_scope(visitor))
            from_journals.append(visitor)
        else:
            api.ban(user=name, scope="bench")
        expect(gate.port, replace(visitor, token=token_for(name)), BLOCKED, name)
    if gate.takes_notes:
        api.await_item(f"/v1/autoblocks?user=harasser{len(visitors)}")
    status = BLOCKED if gate.takes_notes else PASSED
    for visitor in from_journals:
        expect(gate.port, visitor, status, "a banned user who has logged out")


def _ban_posters(gate: Gate, api: Api, visitors: list[Visitor]) -> None:
    """A gate that takes no notes has no labels, so it bans the same addresses."""
    posts = (visitor.post("/comments") for visitor in visitors)
    if set(send_all(gate.port, posts)) != {PASSED}:
        raise Failure("an anonymous post did not pass")
    if gate.takes_notes:
        lists = {f"/v1/posts?scope={_scope(each)}&limit=200" for each in visitors}

        def noted() -> list[int]:
            return [post["id"] for each in lists for post in api.items(each)]

        wait_until(lambda: len(noted()) == len(visitors), "the posts to be noted")
        for post in noted():
            api.ban(post=post)
    else:
        for visitor in visitors:
            api.ban(ip=visitor.address, scope=_scope(visitor))
    for visitor in visitors:
        expect(gate.port, visitor, BLOCKED, "a banned anonymous poster")


def _scope(visitor: Visitor) -> str:
    return f"bench/{visitor.host.removesuffix(f'.{HOST}')}"
