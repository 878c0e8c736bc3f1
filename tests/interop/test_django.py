"""Django's database sessions, which the gate knows only by asking."""

from support import Browser, assert_error_page


def test_a_route_that_is_not_json_fails_closed(django, gate_for):
    gate = gate_for(django, edit=lambda text: text.replace("/whoami", "/"))
    assert django.user(gate.browser()) == "stranger"
    earlier = Browser(django.url)
    django.log_in(earlier, "alice")
    assert_error_page(gate.browser(cookies=earlier.cookies).get("/"))
    gate.wait_for_log("check `path`")


def test_a_session_that_has_ended_is_anonymous(django, gate_for):
    gate = gate_for(django)
    troll = gate.browser()
    django.log_in(troll, "troll")
    assert django.user(troll) == "troll"
    copy = gate.browser(cookies=troll.kept("sessionid"))
    django.log_out(troll)
    gate.save_blocklist(django.ban_of("troll"))
    assert django.user(copy) == "stranger"
    assert "sessionid" not in copy.cookies


def test_a_look_up_leaves_it_to_django_to_move_a_session(django, gate_for):
    """After SECRET_KEY is rotated, loading the user moves the session to a new key."""
    earlier = Browser(django.url)
    django.log_in(earlier, "alice")
    Browser(django.url).get("/rotate_secret")
    alice = gate_for(django).browser(cookies=earlier.cookies)
    assert [django.user(alice), django.user(alice)] == ["alice", "alice"]
    assert alice.cookies["sessionid"] != earlier.cookies["sessionid"]
