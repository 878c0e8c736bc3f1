"""Django's database sessions, which the gate knows only by asking."""

from support import assert_error_page


def test_a_route_that_is_not_json_fails_closed(django, start_gate):
    gate = start_gate(django.url, django.session.replace("/whoami", "/"))
    assert django.user(gate.browser()) == "stranger"
    assert_error_page(django.log_in(gate.browser(), "alice"))
    gate.wait_for_log("check `path`")


def test_a_session_that_has_ended_is_anonymous(django, start_gate):
    gate = start_gate(django.url, django.session)
    troll = gate.browser()
    django.log_in(troll, "troll")
    assert django.user(troll) == "troll"
    copy = gate.browser(cookies=troll.kept("sessionid"))
    django.log_out(troll)
    gate.save_blocklist(django.ban_of("troll"))
    assert django.user(copy) == "stranger"
    assert "sessionid" not in copy.cookies
