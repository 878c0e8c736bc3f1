"""Django's own login and logout views. Takes a port and a session backend."""

import os
import sys

import django
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import get_user_model
from django.core.management import call_command
from django.http import FileResponse, Http404, HttpResponse, JsonResponse
from django.shortcuts import redirect, render
from django.urls import include, path

TEMPLATES = {
    "registration/login.html": "{% csrf_token %}{{ form }}",
    "form.html": "{% csrf_token %}{% for m in messages %}{{ m }}{% endfor %}{{ form }}",
}
AUTHORS = {1: "alice", 2: "bob"}
comments = []

settings.configure(
    SECRET_KEY=os.environ["SECRET"],
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    SESSION_ENGINE=f"django.contrib.sessions.backends.{sys.argv[2]}",
    SESSION_SAVE_EVERY_REQUEST=True,
    MESSAGE_STORAGE="django.contrib.messages.storage.session.SessionStorage",
    DATABASES={
        "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db.sqlite3"}
    },
    INSTALLED_APPS=[
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
    ],
    MIDDLEWARE=[
        "whoami.WhoamiMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "OPTIONS": {
                "loaders": [("django.template.loaders.locmem.Loader", TEMPLATES)],
                "context_processors": [
                    "django.contrib.messages.context_processors.messages"
                ],
            },
        }
    ],
    SECURE_PROXY_SSL_HEADER=("HTTP_X_FORWARDED_PROTO", "https"),
    LOGIN_REDIRECT_URL="/",
    LOGOUT_REDIRECT_URL="/",
    # The default takes a good part of a second for each login.
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
)
django.setup()


class Comment(forms.Form):
    post_id = forms.IntegerField()
    text = forms.CharField(min_length=10, error_messages={"min_length": "Too short"})


def front_page(request):
    return HttpResponse(f"Hello, {request.user.get_username() or 'stranger'}")


def comment_form(request):
    form = Comment(request.POST or None)
    if not form.is_valid():
        return render(request, "form.html", {"form": form})
    comments.append(f"{request.user.get_username()}: {form.cleaned_data['text']}")
    messages.success(request, "Saved")
    return redirect("/form")


def post(request, id):
    if id not in AUTHORS:
        raise Http404
    return JsonResponse({"author": {"username": AUTHORS[id]}})


def download(request):
    request.session["downloaded"] = True
    return FileResponse(open(os.environ["DOWNLOAD"], "rb"))


def rotate_secret(request):
    settings.SECRET_KEY_FALLBACKS = [settings.SECRET_KEY]
    settings.SECRET_KEY += " rotated"
    return HttpResponse()


urlpatterns = [
    path("", front_page),
    path("form", comment_form),
    path("comments", lambda request: JsonResponse(comments, safe=False)),
    path("api/posts/<int:id>", post),
    path("download", download),
    path("rotate_secret", rotate_secret),
    path("accounts/", include("django.contrib.auth.urls")),
]

if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    for name in "alice", "troll":
        get_user_model().objects.create_user(name, password=os.environ["PASSWORD"])
    call_command("runserver", f"127.0.0.1:{sys.argv[1]}", "--noreload")
