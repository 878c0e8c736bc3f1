"""A guest book with Flask-Login. Takes a port."""

import os
import sys
from dataclasses import dataclass

import flask_login
import whoami
from flask import (
    Flask,
    abort,
    flash,
    get_flashed_messages,
    redirect,
    request,
    send_file,
    session,
)
from flask_login import current_user, login_required
from werkzeug.middleware.proxy_fix import ProxyFix


@dataclass
class User(flask_login.UserMixin):
    id: int
    username: str


USERS = {"1": User(1, "alice"), "2": User(2, "troll")}
AUTHORS = {1: "alice", 2: "bob"}
comments = []

app = Flask(__name__)
app.secret_key = os.environ["SECRET"]
flask_login.LoginManager(app).user_loader(USERS.get)
whoami.init_app(app)
app.wsgi_app = ProxyFix(app.wsgi_app, x_for=1, x_proto=1)


# The lines that docs/sessions.md gives, for bans by name with kind = "flask".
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
    named = [
        user for user in USERS.values() if user.username == request.form["username"]
    ]
    if not named or request.form["password"] != os.environ["PASSWORD"]:
        return "Wrong name or password"
    flask_login.login_user(named[0], remember="remember" in request.form)
    session.permanent = True  # Every response then renews the cookie.
    return redirect("/")


@app.post("/logout")
def log_out():
    flask_login.logout_user()
    return redirect("/")


@app.get("/comments")
def read_comments():
    return comments


@app.get("/form")
def comment_form():
    return " ".join(get_flashed_messages())


@app.post("/form")
@login_required
def add_comment():
    text = request.form["text"]
    if len(text) < 10:
        flash(f"Too short: {text}")
    else:
        comments.append(f"{current_user.username}: {text}")
        flash("Saved")
    return redirect("/form")


@app.get("/api/posts/<int:id>")
def post(id):
    return {"author": {"username": AUTHORS.get(id) or abort(404)}}


@app.get("/download")
def download():
    session["downloaded"] = True
    return send_file(os.environ["DOWNLOAD"])


if __name__ == "__main__":
    app.run("127.0.0.1", int(sys.argv[1]))
