"""Recent posts and autoblock on WordPress. `Blog` explains how a route is written."""

import re
import uuid

import pytest
from applications import PASSWORD
from recent_posts import Owner, assert_she_bans_from_her_list, at, with_api_and_proxy
from support import assert_error_page, wait_for
from wordpress import WordPress, blog_behind_recipe

REST = "_wpnonce=<wp_rest>"
AJAX = "POST /wp-admin/admin-ajax.php action"
GUEST = "author=Guest&email=NEW@blog.example&comment=NEW"
COMMENT = f"POST /wp-comments-post.php {GUEST}&comment_post_ID={{post}}"
TRACKBACK = "url=http://NEW.example/&title=NEW"
EDIT = "POST /wp-admin/post.php action=editpost&post_ID={post}&_wpnonce=<update-post_{post}>"


def xmlrpc(method, *values):
    values = "".join(f"<param><value>{value}</value></param>" for value in values)
    call = f"<methodName>{method}</methodName><params>{values}</params>"
    return f"POST /xmlrpc.php <methodCall>{call}</methodCall>"


BY_A_VISITOR = [
    f"MULTIPART /wp-comments-post.php {GUEST}&comment_post_ID={{media}}",
    f"POST /wp-comments-post.php/x.png {GUEST}&comment.post[ID=+0{{post}}abc",
    # PHP takes an array for 1, which is her post.
    f"POST /wp-comments-post.php {GUEST}&comment_post_ID[]=x",
    f"POST /wp-comments-post.php {''.join(f'post_id={n}999&' for n in range(1, 20))}{GUEST}&comment_post_ID={{post}}",
    f"POST {{post_link}}trackback/ {TRACKBACK}",
    f"POST /?name={{slug}}&tb=1 {TRACKBACK}",
    # This one is stored, and gets a 404.
    f"POST /wp-trackback.php?name=none&to=/{{post}} {TRACKBACK}",
    xmlrpc(
        *("wp.newComment", "1", "carol", PASSWORD, "{post}"),
        "<struct><member><name>content</name><value>NEW</value></member></struct>",
    ),
]
BY_AN_EDITOR = [
    f'POST /wp-json/wp/v2/comments?{REST} {{"content":"NEW","post":{{post}}}}',
    f"POST / {REST}&rest_route=/WP/v2/comments/&_envelope=1&content=NEW&post={{post}}",
    f"GET /?rest_route=/wp/v2/comments&_method=POST&{REST}&content=NEW&post={{post}}",
    f"PUT /wp-json/wp/v2/comments/{{comment}}?{REST} content=NEW",
    f"POST /indexXphp/wp-json/wp/v2/pages/{{page}}?{REST} content=NEW",
    f"POST /wp-json/wp/v2/posts?{REST} title=NEW&status=publish&author={{user}}",
    f"DELETE /wp-json/wp/v2/posts/{{post}}?{REST}",
    f"MULTIPART /wp-json/wp/v2/media?{REST} file=@NEW.txt&post={{post}}",
    f'POST /wp-json/batch/v1?{REST} {{"requests":[{{"path":"/wp/v2/posts/{{post}}","body":{{"title":"NEW"}}}}]}}',
    f"{EDIT}&content=NEW&post_status=publish",
    "GET /wp-admin/revision.php?action=restore&revision={revision}&_wpnonce=<restore-post_{revision}>",
    f"{AJAX}=replyto-comment&comment_post_ID={{post}}&content=NEW&_ajax_nonce-replyto-comment=<replyto-comment>",
    f"{AJAX}=save-attachment&id={{media}}&changes[title]=NEW&nonce=<update-post_{{media}}>",
]
QUIET = [
    "GET {post_link}",
    "GET {comments_feed}",
    "POST / name={slug}",
    "POST /?_method=GET rest_route=/wp/v2/comments&post={post}",
    "GET /wp-admin/post.php?action=edit&post={post}",
    # An empty comment is refused with status 200.
    "POST /wp-comments-post.php comment=&comment_post_ID={post}",
    "POST {post_link}trackback/ url=",
    f"{EDIT}&content=NEW&wp-preview=dopreview",
    f"POST /wp-json/wp/v2/posts/{{post}}/autosaves?{REST} content=NEW",
    f"POST /wp-json/wp/v2/posts?{REST} title=NEW&status=draft&author={{user}}",
    f"POST /wp-json/wp/v2/block-renderer/core/post-title?{REST} context=edit&post_id={{post}}",
    f"{AJAX}=heartbeat&_nonce=<heartbeat-nonce>&data[wp-refresh-post-lock][post_id]={{post}}",
    f"{AJAX}=heartbeat&_nonce=<heartbeat-nonce>&data[wp_autosave][post_id]={{post}}&data[wp_autosave][post_type]=post&data[wp_autosave][content]=NEW&data[wp_autosave][_wpnonce]=<update-post_{{post}}>",
    f"{AJAX}=get-attachment&id={{media}}",
    f"{AJAX}=get-revision-diffs&post_id={{post}}&compare[]=0:{{revision}}",
    f"{AJAX}=wp-remove-post-lock&post_ID={{post}}&active_post_lock=1:2&_wpnonce=<update-post_{{post}}>",
    xmlrpc("wp.getPost", "1", "carol", PASSWORD, "{post}"),
]


def with_console(config):
    """As the recipe's steps say."""
    return with_api_and_proxy(re.sub(r"(?m)^# (console\w* =)", r"\1", config))


@pytest.fixture(scope="module")
def blog(tmp_path_factory):
    with blog_behind_recipe(tmp_path_factory.mktemp("blog"), with_console) as blog:
        options = {"permalink_structure": "/%postname%/", "users_can_register": 1}
        blog.call("set_options", options)
        blog.alice = Owner(blog.gate, "alice", blog.logged_in("alice"))
        yield blog


@pytest.mark.parametrize("ban", ["ban_by_api", "ban_in_console"])
def test_she_bans_a_member_and_a_visitor_from_her_recent_posts(blog, ban):
    hers, _ = blog.journals()
    assert_she_bans_from_her_list(
        blog.alice,
        getattr(blog.alice, ban),
        member=blog.logged_in("reader"),
        name="reader",
        visitor=blog.gate.browser,
        comment=lambda browser: blog.send(browser, COMMENT, hers),
        page=hers["post_link"],
    )


@pytest.mark.parametrize("route", BY_A_VISITOR + BY_AN_EDITOR, ids=lambda r: r[:120])
def test_each_way_to_publish_shows_once(blog, route):
    hers, _ = blog.journals()
    by_editor = route in BY_AN_EDITOR
    browser = blog.carol if by_editor else at(blog.gate.browser())

    def publish():
        response, changed = blog.writes(browser, route, hers)
        assert changed and "X-Published" not in response.headers

    assert blog.alice.posters_after(publish) == ["carol" if by_editor else "a visitor"]


def test_reading_previewing_and_autosaving_show_nothing(blog):
    hers, his = blog.journals()

    def visit():
        for route in QUIET:
            assert blog.send(blog.troll, route, hers).status_code < 400, route
        blog.assert_writes(blog.troll, COMMENT, his)
        blog.assert_writes(blog.carol, COMMENT, hers)

    assert blog.alice.posters_after(visit) == ["carol"]


def test_a_sites_autoblock_stops_registering_and_not_logging_in(blog):
    def register(browser, query="?action=register", **form):
        name = uuid.uuid4().hex
        form |= {"user_login": name, "user_email": f"{name}@blog.example"}
        return browser.post(f"/wp-login.php{query}", data=form)

    hers, _ = blog.journals()
    bob = at(blog.logged_in("bob"))
    window = at(blog.gate.browser(), bob.address)
    blog.gate.save_blocklist('users = ["bob"]\n')
    assert_error_page(bob.get("/"))
    wait_for(lambda: window.post("/").status_code == 503, "the autoblock")

    blog.assert_cannot_write(window, COMMENT, hers)
    for query in (
        "?action=register",
        "?action=login&%61ction=%72egister",
        "?+action=register",
    ):
        assert_error_page(register(window, query))
    for query in "", "?action=login":
        assert register(window, query, action="register").status_code == 400
    assert "registered" in register(at(blog.gate.browser())).headers["Location"]

    assert blog.reads(window, "GET {post_link}", hers)
    assert WordPress(blog.url, "").log_in(window, "reader").status_code == 302
    blog.assert_writes(window, COMMENT, hers)
