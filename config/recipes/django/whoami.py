"""Tells quietgate who is logged in, at GET /whoami.

As the first of MIDDLEWARE it responds before any other can redirect the request,
cache the response or renew the session.
"""

from importlib import import_module

from django.conf import settings
from django.contrib import auth
from django.contrib.auth.base_user import AbstractBaseUser
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.deprecation import MiddlewareMixin

PATH = "/whoami"


def name_of(user: AbstractBaseUser) -> str:
    """The name that bans take. No two users may share it."""
    return str(user.get_username())


class SessionCopy(dict[str, object]):
    """Django may end or move a session while it loads the user. A look-up must not."""

    def flush(self) -> None:
        pass

    def cycle_key(self) -> None:
        pass


class WhoamiMiddleware(MiddlewareMixin):
    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        if request.path_info != PATH:
            return None
        key = request.COOKIES.get(settings.SESSION_COOKIE_NAME)
        stored = import_module(settings.SESSION_ENGINE).SessionStore(key)
        request.session = SessionCopy(stored.items())  # type: ignore[assignment]
        user = auth.get_user(request)
        name = name_of(user) if user.is_authenticated else None
        return JsonResponse({"username": name}, headers={"Cache-Control": "no-store"})
