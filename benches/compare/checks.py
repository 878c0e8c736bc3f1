"""What a proxy must get right before its figures count."""

from contextlib import closing
from dataclasses import replace

from client import BLOCKED, PASSED, ask, connection_to, expect
from load import expect_over_http2
from processes import Failure
from servers import Proxy
from visitors import BANNED_NAMES, Crowds, token_for


def verify(name: str, proxy: Proxy, crowds: Crowds) -> None:
    """Shows that the proxy does its job, and no less."""
    by_address = BLOCKED if proxy.job.feed else PASSED
    by_name = by_address if proxy.job.session else PASSED
    innocent = crowds.innocent[0]
    forged = token_for(BANNED_NAMES[0], secret="another secret")
    for what, visitor, status in [
        ("a reader", innocent, PASSED),
        ("no session", replace(innocent, token=None), PASSED),
        ("a forged session", replace(innocent, token=forged), PASSED),
        ("a banned address", crowds.banned_by_address[0], by_address),
        ("a banned name", crowds.banned_by_name[0], by_name),
    ]:
        expect(proxy.port, visitor, status, f"{name}, given {what}")
        if proxy.job.certificate:
            expect_over_http2(proxy, visitor, status)
        with closing(connection_to(proxy.port)) as reused:
            if [ask(reused, innocent), ask(reused, visitor)] != [PASSED, status]:
                raise Failure(f"{name} misjudged {what} on a reused connection")
