"""Tells quietgate who is logged in, at GET /whoami. Call `whoami.init_app(app)`.

It responds outside Flask's dispatch, so no `before_request` hook can redirect the
request, and the session is read but never saved.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from flask import Flask, jsonify
from flask_login import current_user  # type: ignore[import-untyped]

if TYPE_CHECKING:
    from wsgiref.types import StartResponse, WSGIEnvironment

PATH = "/whoami"
# Bans take the first of these that a user has. No two users may share it.
NAMES = ("username", "login", "email")


def current_name() -> str | None:
    if not current_user.is_authenticated:
        return None
    for attribute in NAMES:
        name = getattr(current_user, attribute, None)
        if name and isinstance(name, str):
            return name
    # To call this user anonymous would let them past every ban.
    raise LookupError(f"the user has none of {NAMES}: change NAMES in {__file__}")


def init_app(app: Flask) -> None:
    dispatch = app.wsgi_app

    def respond(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if environ.get("PATH_INFO") != PATH:
            return dispatch(environ, start)
        with app.request_context(environ):
            response = jsonify(username=current_name())
        response.headers["Cache-Control"] = "no-store"
        return response(environ, start)

    app.wsgi_app = respond  # type: ignore[assignment]
