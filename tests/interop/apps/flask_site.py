"""A guest book with Flask-Login, whose logins are all remembered. Takes a port."""

import os
import sys
from dataclasses import dataclass

import flask_login
from flask import Flask, redirect, request, session
from flask_login import current_user, login_required


@dataclass
class User(flask_login.UserMixin):
    id: int
    username: str


USERS = {"1": User(1, "alice"), "2": User(2, "troll")}
comments = []

app = Flask(__name__)
app.secret_key = os.environ["SECRET"]
flask_login.LoginManager(app).user_loader(USERS.get)


# The lines that docs/sessions.md gives, for bans by name.
@flask_login.user_logged_in.connect
@flask_login.user_loaded_from_cookie.connect
def keep_name(app, user):
    session["username"] = user.username


@flask_login.user_logged_out.connect
def forget_name(app, user):
    session.pop("username", None)


@app.get("/")
def front_page():
    return f"Hello, {getattr(current_user, 'username', 'stranger')}"


@app.post("/login")
def log_in():
    named = [user for user in USERS.values() if user.username == request.form["login"]]
    if not named or request.form["password"] != os.environ["PASSWORD"]:
        return "Wrong name or password"
    flask_login.login_user(named[0], remember=True)
    return redirect("/")


@app.post("/logout")
def log_out():
    flask_login.logout_user()
    return redirect("/")


@app.get("/comments")
def read_comments():
    return comments


@app.post("/comments")
@login_required
def add_comment():
    comments.append(f"{current_user.username}: {request.form['text']}")
    return redirect("/comments")


if __name__ == "__main__":
    app.run("127.0.0.1", int(sys.argv[1]))
