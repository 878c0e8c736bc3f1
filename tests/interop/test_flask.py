"""Flask's session cookie, where the gate reads it itself."""

from applications import SECRET


def test_a_wrong_secret_is_reported(flask_by_name, gate_for):
    gate = gate_for(flask_by_name, edit=lambda text: text.replace(SECRET, "another"))
    flask_by_name.log_in(gate.browser(), "alice")
    gate.wait_for_log("the upstream set a session cookie that the gate cannot read")
    assert SECRET not in gate.log


def test_a_wrong_field_is_reported(flask_by_name, gate_for):
    gate = gate_for(flask_by_name, edit=lambda text: text.replace("username", "nick"))
    flask_by_name.log_in(gate.browser(), "alice")
    gate.wait_for_log("check `field`")
