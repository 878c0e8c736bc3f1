"""Django's own login and logout views. Takes a port and a session backend."""

import os
import sys

import django
from django.conf import settings
from django.contrib.auth import get_user_model
from django.core.management import call_command
from django.http import HttpResponse, JsonResponse
from django.urls import include, path

LOGIN_FORM = '<form method="post">{% csrf_token %}{{ form }}</form>'
LOADER = (
    "django.template.loaders.locmem.Loader",
    {"registration/login.html": LOGIN_FORM},
)

settings.configure(
    SECRET_KEY=os.environ["SECRET"],
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    SESSION_ENGINE=f"django.contrib.sessions.backends.{sys.argv[2]}",
    DATABASES={
        "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db.sqlite3"}
    },
    INSTALLED_APPS=[
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
    ],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "OPTIONS": {"loaders": [LOADER]},
        }
    ],
    LOGIN_REDIRECT_URL="/",
    LOGOUT_REDIRECT_URL="/",
    # The default takes a good part of a second for each login.
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
)
django.setup()


def front_page(request):
    return HttpResponse(f"Hello, {request.user.get_username() or 'stranger'}")


# The view that docs/sessions.md gives.
def whoami(request):
    return JsonResponse({"username": request.user.get_username()})


urlpatterns = [
    path("", front_page),
    path("whoami", whoami),
    path("accounts/", include("django.contrib.auth.urls")),
]

if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    for name in "alice", "troll":
        get_user_model().objects.create_user(name, password=os.environ["PASSWORD"])
    call_command("runserver", f"127.0.0.1:{sys.argv[1]}", "--noreload")
