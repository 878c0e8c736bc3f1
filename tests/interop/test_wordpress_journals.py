"""WordPress with several authors, set up by `init --app`. Alice has banned troll.

`Blog` explains how a route is written.
"""

import base64
import json
import re

import pytest
from applications import PASSWORD
from support import assert_error_page
from wordpress import blog_behind_recipe

PERMALINKS = [
    "",
    "/%postname%/",
    "/%year%/%monthnum%/%day%/%postname%/",
    "/archives/%post_id%",
    "/%category%/%postname%/",
    "/%author%/%postname%/",
    "/index.php/%year%/%postname%/",
]
LINKS = [
    *("post_link", "page_link", "media_link", "embed_link", "comments_feed"),
    *("archive", "archive_feed", "rest_link", "file", "small_file"),
]

READS = [
    "GET /?p={post}&feed=rss2",
    "GET /?p=00{post}abc&embed=true",
    "GET /?name={slug}&embed=true",
    "GET /?name={slug}&feed=rss2&withoutcomments=1",
    "GET /?pagename={page_slug}",
    "GET /?attachment={media_slug}",
    "GET /?subpost_id={media}",
    "GET /?author_name={nicename}",
    "GET /?author={user},999&feed=atom",
    "GET /index.php/{slug}/",
    "GET /{slug}/feed/atom/",
    "GET /{slug}/comment-page-1/",
    "POST / name={slug}",
    "GET /wp-json/wp/v2/posts/{post}?_embed",
    "GET /wp-json/WP/V2/Posts/0{post}/",
    "GET /index.php/wp-json/wp/v2/pages/{page}",
    "GET /?rest_route=/wp/v2/media/{media}",
    "POST /?_method=GET rest_route=/wp/v2/posts/{post}",
    "GET /wp-json/wp/v2/posts/{post}/revisions/{revision}?_wpnonce=<wp_rest>",
    "GET /wp-json/wp/v2/posts?author={user}",
    "GET /wp-json/wp/v2/posts?author[]=999&author[]={user}",
    "GET /wp-json/wp/v2/posts?slug=none,{slug}&_fields=content&_envelope",
    "GET /?rest_route=/wp/v2/posts&include[]={post}",
    "GET /wp-json/wp/v2/media?parent={post}",
    "GET /wp-json/wp/v2/comments?post={post}",
    "GET /wp-json/wp/v2/comments?include={comment}",
    "GET /wp-json/wp/v2/comments/{comment}",
    "GET /?rest_route=/oembed/1.0/embed&url={site}{post_link}",
    "GET /wp-json/wp/v2/block-renderer/core/post-title?context=edit&post_id={post}&_wpnonce=<wp_rest>",
    "GET /wp-admin/post.php?action=edit&post={post}",
    "GET /wp-admin/revision.php?revision={revision}",
    "GET /wp-admin/edit.php?author={user}",
    "GET /wp-admin/edit-comments.php?p={post}",
    "GET /wp-admin/comment.php?action=editcomment&c={comment}",
    "POST /wp-admin/admin-ajax.php action=get-attachment&id={media}",
    "POST /wp-admin/admin-ajax.php action=query-attachments&query[post_parent]={post}",
    "POST /wp-admin/admin-ajax.php action=get-revision-diffs&post_id={post}&compare[]=0:{revision}",
]

REST = "_wpnonce=<wp_rest>"
AJAX = "POST /wp-admin/admin-ajax.php action"
WRITES = [
    "POST /wp-comments-post.php comment=NEW&comment_post_ID={post}",
    "POST /wp-comments-post.php comment=NEW&comment_post_ID={media}",
    "POST /wp-comments-post.php comment=NEW&comment.post[ID=+0{post}abc",
    "POST /wp-comments-post.php comment=NEW&comment_post_ID={post}0e-1",
    "POST /wp-comments-post.php comment_post_ID=999999&comment=NEW&comment_post_ID={post}",
    "MULTIPART /wp-comments-post.php comment=NEW&comment_post_ID={post}",
    f"POST /wp-json/wp/v2/comments {REST}&content=NEW&post={{post}}",
    f"POST / {REST}&rest_route=/wp/v2/comments&content=NEW&post={{post}}",
    f"GET /?rest_route=/wp/v2/comments&_method=POST&{REST}&content=NEW&post={{post}}",
    f'POST /?rest_route=/wp/v2/comments&{REST} {{"content":"NEW","post":{{post}}}}',
    f'POST /wp-json/wp/v2/comments?{REST} {{"content":"NEW","p\\u006fst":"{{post}}.0"}}',
    f'GET /wp-json/wp/v2/comments?_method=POST&{REST} {{"content":"NEW","post":{{post}}}}',
    f"PUT /wp-json/wp/v2/comments/{{comment}}?{REST} content=NEW",
    f"DELETE /wp-json/wp/v2/comments/{{comment}}?{REST}",
    f'PUT /wp-json/wp/v2/posts/{{post}}?{REST} {{"id":{{post}},"content":"NEW"}}',
    f"POST /indexXphp/wp-json/wp/v2/pages/{{page}}?{REST} content=NEW",
    f"POST /wp-json/wp/v2/posts/{{post}}/autosaves?{REST} content=NEW",
    f"DELETE /?rest_route=/wp/v2/posts/{{post}}&{REST}",
    f"POST /wp-json/wp/v2/posts?{REST} title=NEW&status=publish&author={{user}}",
    f"POST /wp-json/wp/v2/media/{{media}}?{REST} caption=NEW",
    f"MULTIPART /wp-json/wp/v2/media?{REST} file=@NEW.txt&post={{post}}",
    f'POST /wp-json/batch/v1?{REST} {{"requests":[{{"path":"/wp/v2/posts/{{post}}","body":{{"title":"NEW"}}}}]}}',
    f'POST /wp-json/batch/v1?{REST} {{"requests":[{{"path":"/wp/v2/posts","body":{{"title":"NEW","author":{{user}}}}}}]}}',
    f'POST /wp-json/batch/v1?{REST} {{"requests":[{{"path":"/wp/v2/posts?title=NEW&author={{user}}"}}]}}',
    f"POST /?rest_route=/batch/v1&{REST} requests[0][path]=/wp/v2/posts/{{post}}&requests[0][body][title]=NEW",
    "POST /wp-admin/post.php action=editpost&post_ID={post}&content=NEW&_wpnonce=<update-post_{post}>",
    "GET /wp-admin/post.php?action=trash&post={page}&_wpnonce=<trash-post_{page}>",
    "GET /wp-admin/edit.php?action=trash&post[]={post}&_wpnonce=<bulk-posts>",
    "GET /wp-admin/edit.php?action=trash&ids={post}&_wpnonce=<bulk-posts>",
    "GET /wp-admin/edit.php?action=trash&post[any]={post}&_wpnonce=<bulk-posts>",
    "GET /wp-admin/edit-comments.php?action=spam&delete_comments[any]={comment}&_wpnonce=<bulk-comments>",
    "GET /wp-admin/upload.php?mode=list&action=delete&media[]={media}&_wpnonce=<bulk-media>",
    "GET /wp-admin/revision.php?action=restore&revision={revision}&_wpnonce=<restore-post_{revision}>",
    "GET /wp-admin/comment.php?action=trashcomment&c={comment}&_wpnonce=<delete-comment_{comment}>",
    "POST /wp-admin/comment.php action=editedcomment&comment_ID={comment}&content=NEW&_wpnonce=<update-comment_{comment}>",
    "GET /wp-admin/edit-comments.php?action=spam&delete_comments[]={comment}&_wpnonce=<bulk-comments>",
    "MULTIPART /wp-admin/async-upload.php action=upload-attachment&async-upload=@NEW.txt&post_id={post}&_wpnonce=<media-form>",
    "MULTIPART /wp-admin/async-upload.php action=upload-attachment&async-upload=@NEW.txt&post_data[post_type]=attachment&post_data[post_parent]={post}&_wpnonce=<media-form>",
    "MULTIPART /wp-admin/async-upload.php action=upload-attachment&async-upload=@NEW.txt&post_data[post_type]=attachment&post_data[post_author]={user}&_wpnonce=<media-form>",
    "POST /wp-admin/post.php action=editpost&post_ID={spare_post}&post_author_override={user}&_wpnonce=<update-post_{spare_post}>",
    "POST /wp-admin/post.php action=editpost&post_ID={spare_media}&parent_id={post}&_wpnonce=<update-post_{spare_media}>",
    "GET /wp-admin/edit.php?bulk_edit=1&action=edit&_status=-1&post[]={spare_post}&post_author={user}&_wpnonce=<bulk-posts>",
    "GET /wp-admin/upload.php?mode=list&media[]={spare_media}&found_post_id={post}&_wpnonce=<bulk-media>",
    f"POST /wp-json/wp/v2/media/{{spare_media}}?{REST} post={{post}}",
    f"{AJAX}=save-attachment&id={{spare_media}}&changes[parent]={{post}}&nonce=<update-post_{{spare_media}}>",
    f"{AJAX}=replyto-comment&comment_post_ID={{post}}&content=NEW&_ajax_nonce-replyto-comment=<replyto-comment>",
    f"{AJAX}=edit-comment&comment_ID={{comment}}&content=NEW&_ajax_nonce-replyto-comment=<replyto-comment>",
    f"{AJAX}=delete-comment&id={{comment}}&trash=1&_ajax_nonce=<delete-comment_{{comment}}>",
    f"{AJAX}=dim-comment&id={{comment}}&_ajax_nonce=<approve-comment_{{comment}}>",
    f"{AJAX}=trash-post&id={{post}}&_ajax_nonce=<trash-post_{{post}}>",
    f"{AJAX}=delete-page&id={{page}}&_ajax_nonce=<delete-page_{{page}}>",
    f"{AJAX}=save-attachment&id={{media}}&changes[title]=NEW&nonce=<update-post_{{media}}>",
    f"{AJAX}=inline-save&post_ID={{post}}&post_type=post&post_title=NEW&screen=edit-post&post_view=list&_inline_edit=<inlineeditnonce>",
    f"{AJAX}=set-post-thumbnail&post_id={{post}}&thumbnail_id={{media}}&_ajax_nonce=<set_post_thumbnail-{{post}}>",
    f"{AJAX}=heartbeat&_nonce=<heartbeat-nonce>&data[wp-refresh-post-lock][post_id]={{post}}",
    f"{AJAX}=heartbeat&_nonce=<heartbeat-nonce>&data[wp_autosave][post_id]={{post}}&data[wp_autosave][post_type]=post&data[wp_autosave][content]=NEW&data[wp_autosave][_wpnonce]=<update-post_{{post}}>",
]

# The gate cannot tell whose post these change, so the banned user cannot use them anywhere.
TRACKBACK = "url=http://NEW.example/&title=NEW"
OPAQUE_WRITES = [
    f"POST {{post_link}}trackback/ {TRACKBACK}",
    f"POST /elsewhere/trackback/?name={{slug}} {TRACKBACK}",
    f"POST /?name={{slug}}&tb=1 {TRACKBACK}",
    f"POST /wp-trackback.php?to=/{{post}} {TRACKBACK}",
    f"{AJAX}=delete-meta&id={{meta}}&_ajax_nonce=<delete-meta_{{meta}}>",
    f"{AJAX}=add-meta&meta[{{meta}}][key]=mood&meta[{{meta}}][value]=NEW&_ajax_nonce-add-meta=<add-meta>",
    "POST /wp-admin/media-upload.php attachments[{media}][post_title]=NEW&_wpnonce=<media-form>",
    "POST /xmlrpc.php <methodCall><methodName>wp.newComment</methodName><params>"
    + "".join(
        f"<param><value>{value}</value></param>"
        for value in (
            *("1", "carol", PASSWORD, "{post}"),
            "<struct><member><name>content</name><value>NEW</value></member></struct>",
        )
    )
    + "</params></methodCall>",
]

# PHP takes an array for the number 1. The first post, comment and user are alice's.
CASTS = [
    "POST /wp-comments-post.php comment=NEW&comment_post_ID[]=x",
    "POST /wp-admin/post.php action=editpost&post_ID[]=x&content=NEW&_wpnonce=<update-post_1>",
    "POST /wp-admin/post.php action=editpost&post_ID={spare_post}&post_author[a]=x&_wpnonce=<update-post_{spare_post}>",
    "MULTIPART /wp-admin/async-upload.php action=upload-attachment&async-upload=@NEW.txt&post_data[post_type]=attachment&post_data[parent_id][]=x&_wpnonce=<media-form>",
    f"{AJAX}=save-attachment&id={{spare_media}}&changes[parent][]=x&nonce=<update-post_{{spare_media}}>",
    f"{AJAX}=heartbeat&_nonce=<heartbeat-nonce>&data[wp_autosave][post_id][]=x&data[wp_autosave][post_type]=post&data[wp_autosave][content]=NEW&data[wp_autosave][_wpnonce]=<update-post_1>",
]


def short(route):
    """A test's id."""
    return route[:120]


@pytest.fixture(scope="module")
def blog(tmp_path_factory):
    with blog_behind_recipe(tmp_path_factory.mktemp("blog")) as blog:
        blog.gate.save_journal("alice", 'users = ["troll", "reader"]\n')
        yield blog


@pytest.fixture(autouse=True)
def usual_settings(blog):
    options = {"permalink_structure": "/%postname%/", "show_on_front": "posts"}
    blog.call("set_options", options)


@pytest.mark.parametrize("structure", PERMALINKS)
def test_her_links_are_closed_under_each_permalink_setting(blog, structure):
    blog.call("set_options", {"permalink_structure": structure})
    alice, bob = blog.journals()
    for link in LINKS:
        route = f"GET {{{link}}}"
        assert_error_page(blog.send(blog.troll, route, alice))
        assert blog.reads(blog.troll, route, bob), link
        assert blog.reads(blog.carol, route, alice), link


@pytest.mark.parametrize("route", READS, ids=short)
def test_he_reads_elsewhere_but_not_her_journal(blog, route):
    alice, bob = blog.journals()
    assert blog.reads(blog.troll, route, bob)
    assert_error_page(blog.send(blog.troll, route, alice))
    assert blog.reads(blog.carol, route, alice)


@pytest.mark.parametrize("route", WRITES, ids=short)
def test_he_writes_elsewhere_but_not_to_her_journal(blog, route):
    alice, bob = blog.journals()
    blog.assert_writes(blog.troll, route, bob)
    blog.assert_cannot_write(blog.troll, route, alice)
    blog.assert_writes(blog.carol, route, alice)


@pytest.mark.parametrize("route", OPAQUE_WRITES, ids=short)
def test_a_route_that_the_gate_cannot_read_is_closed_to_him_alone(blog, route):
    alice, _ = blog.journals()
    blog.assert_cannot_write(blog.troll, route, alice)
    blog.assert_writes(blog.carol, route, alice)


@pytest.mark.parametrize(
    "kind", ["application/x+json", "application/json+oembed", "a/b, application/json"]
)
def test_json_is_read_under_every_type_that_wordpress_takes(blog, kind):
    alice, _ = blog.journals()
    route = f'POST /wp-json/wp/v2/comments?{REST} {{"content":"NEW","post":{{post}}}}'
    blog.assert_cannot_write(blog.troll, route, alice, {"Content-Type": kind})
    blog.assert_writes(blog.carol, route, alice, {"Content-Type": kind})


def test_a_form_with_no_type_is_read(blog):
    alice, bob = blog.journals()
    route = f"PUT /wp-json/wp/v2/comments/{bob['comment']}?{REST} post={{post}}"
    blog.assert_cannot_write(blog.troll, route, alice, {"Content-Type": None})
    blog.assert_writes(blog.carol, route, alice, {"Content-Type": None})


@pytest.mark.parametrize("route", CASTS, ids=short)
def test_an_array_does_not_reach_the_first_post_or_user(blog, route):
    alice, _ = blog.journals()
    blog.assert_cannot_write(blog.troll, route, alice)
    blog.assert_writes(blog.carol, route, alice)


@pytest.mark.parametrize(
    "route",
    [
        "POST /wp-comments-post.php comment=NEW&comment_post_ID={post}&comment_parent={comment}",
        f"POST /wp-json/wp/v2/comments {REST}&content=NEW&post={{post}}&parent={{comment}}",
        f"POST /?rest_route=/wp/v2/comments {REST}&content=NEW&post={{post}}&parent={{comment}}",
    ],
)
def test_he_cannot_reply_to_her_comments_from_another_post(blog, route):
    alice, bob = blog.journals()
    blog.assert_writes(blog.troll, route, bob)
    blog.assert_cannot_write(blog.troll, route, bob | {"comment": alice["comment"]})


def test_an_array_in_a_list_of_posts_does_not_reach_the_first(blog):
    alice, bob = blog.journals()
    route = "GET /wp-admin/edit.php?action=trash&_wpnonce=<bulk-posts>&post[0]"
    response, changed = blog.writes(blog.troll, route + "[]=x", alice)
    assert (response.status_code, changed) == (400, False)
    blog.assert_writes(blog.troll, route + "={post}", bob)


def test_a_parameter_cannot_replace_the_id_in_a_route(blog):
    alice, bob = blog.journals()
    route = f"POST /wp-json/wp/v2/posts/{bob['post']}?{REST} id={{post}}&title=NEW"
    response, changed = blog.writes(blog.troll, route, alice)
    assert (response.status_code, changed) == (400, False)
    blog.assert_writes(blog.troll, route, bob)


COMMENT = "POST /wp-comments-post.php comment=NEW&comment_post_ID={post}"


def test_a_subscriber_is_stopped_too(blog):
    alice, bob = blog.journals()
    reader = blog.logged_in("reader")
    blog.assert_cannot_write(reader, COMMENT, alice)
    blog.assert_writes(reader, COMMENT, bob)


@pytest.mark.parametrize("path", ["/", "/wp-admin"])
@pytest.mark.parametrize("underscore", ["_", "."])
def test_any_one_login_cookie_is_enough_to_be_known(blog, path, underscore):
    alice, bob = blog.journals()
    troll = blog.gate.browser()
    troll.headers["Cookie"] = "; ".join(
        f"{cookie.name.replace('_', underscore)}={cookie.value}"
        for cookie in blog.troll.cookies
        if cookie.path == path and "troll" in cookie.value
    )
    blog.assert_writes(troll, COMMENT, bob)
    blog.assert_cannot_write(troll, COMMENT, alice)


def test_an_application_password_is_known(blog):
    alice, bob = blog.journals()
    troll = blog.gate.browser()
    login = f"troll:{blog.call('application_password', 'troll')}"
    troll.headers["Authorization"] = (
        "Basic " + base64.b64encode(login.encode()).decode()
    )
    route = "POST /wp-json/wp/v2/comments content=NEW&post={post}"
    blog.assert_cannot_write(troll, route, alice)
    troll.cookies.clear()
    blog.assert_writes(troll, route, bob)


def test_a_plugins_cookie_arrives(blog):
    value = "%5B%22admin%7C1900000000%7Ct%7Cm%22%5D"
    cookies = {"wordpress_user_sw_abc": value}
    page = blog.carol.get("/", cookies=cookies)
    assert "Hello, carol" in page.text
    assert "Cookie: wordpress_user_sw_abc" in page.text
    assert "cannot be read" not in blog.gate.log


def test_a_journal_goes_by_its_login_and_not_by_its_url(blog):
    mary, bob = blog.journals("Mary Ann")
    assert mary["archive"] == "/author/mary-ann/"
    blog.gate.save_journal("Mary Ann", 'users = ["Bob"]\n')
    browser = blog.logged_in("bob@blog.example")
    for route in "GET {archive}", "GET /?name={slug}", COMMENT:
        blog.assert_cannot_write(browser, route, mary)
    assert blog.reads(browser, "GET {archive}", bob)


def test_her_own_ban_does_not_hold_on_her(blog):
    alice, _ = blog.journals()
    owner = blog.logged_in("alice")
    blog.gate.save_journal(
        "alice", 'users = ["troll", "reader"]\nips = ["127.0.0.1"]\n'
    )
    try:
        assert_error_page(blog.gate.browser().get(alice["post_link"]))
        assert blog.reads(owner, "GET {post_link}", alice)
    finally:
        blog.gate.save_journal("alice", 'users = ["troll", "reader"]\n')


def test_the_front_page_stays_open_though_she_wrote_it(blog):
    alice, _ = blog.journals()
    blog.call("set_options", {"show_on_front": "page", "page_on_front": alice["page"]})
    assert blog.reads(blog.troll, "GET /", alice)
    route = f"POST /wp-json/wp/v2/pages/{{page}}?{REST} content=NEW"
    blog.assert_cannot_write(blog.troll, route, alice)


def test_he_still_writes_his_own_post_in_the_block_editor(blog):
    alice, _ = blog.journals()
    troll = blog.troll
    for page in "/", "/wp-admin/", "/wp-admin/edit.php", "/wp-admin/upload.php":
        assert troll.get(page).status_code == 200, page
    editor = troll.get("/wp-admin/post-new.php").text
    post = int(re.search(r"id='post_ID' name='post_ID' value='(\d+)'", editor)[1])
    nonce = {"X-WP-Nonce": re.search(r'createNonceMiddleware\( "(\w+)"', editor)[1]}
    for route in "users?who=authors", "pages?context=edit", "posts?_embed", "media":
        assert troll.get(f"/wp-json/wp/v2/{route}", headers=nonce).status_code == 200

    # A file's content is no field, whatever it holds.
    upload = troll.post(
        f"/wp-json/wp/v2/media?post={post}",
        data=f"post={alice['post']}&" * 50_000,
        headers=nonce
        | {
            "Content-Type": "text/plain",
            "Content-Disposition": "attachment; filename=notes.txt",
        },
    )
    assert upload.status_code == 201
    text = json.dumps({"post": alice["post"]})
    body = {"id": post, "status": "publish", "title": "his own", "content": text}
    saved = troll.put(f"/wp-json/wp/v2/posts/{post}", json=body, headers=nonce)
    assert saved.status_code == 200
    assert "his own" in blog.carol.get("/his-own/").text


def test_a_look_up_needs_the_token(blog):
    target = "/?quietgate=post&id=1"
    for token in {}, {"X-Quietgate-Token": "a guess"}:
        response = blog.carol.get(target, headers=token)
        assert response.headers["Content-Type"].startswith("text/html")


def test_without_the_plugin_nobody_slips_through_and_the_log_says_why(blog):
    alice, _ = blog.journals()
    aside = blog.plugin.rename(blog.plugin.with_suffix(".off"))
    try:
        blog.assert_cannot_write(blog.troll, COMMENT, alice)
        assert_error_page(blog.gate.browser().get("/wp-login.php"))
        blog.gate.wait_for_log(r"look-up of /\?quietgate=whoami")
        assert blog.reads(blog.gate.browser(), "GET {post_link}", alice)
    finally:
        aside.rename(blog.plugin)
