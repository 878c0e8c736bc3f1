<?php

// What the tests do behind the gate's back: write posts, read the database, change settings.

$call = json_decode(file_get_contents('php://input'), true);
// The commonest call needs only the database.
define('SHORTINIT', $call['function'] === 'stored');
require __DIR__ . '/wp-load.php';

/** Gives an author a post, a page, a picture and a comment, with ids from $id on. */
function write_journal(string $login, int $id, int $commentId): array
{
    global $wpdb;

    $author = get_user_by('login', $login);
    $words = "words-of-$author->user_nicename-$id";
    $common = ['post_author' => $author->ID, 'post_status' => 'publish', 'post_content' => $words];
    $post = wp_insert_post(['import_id' => $id, 'post_title' => "$words post"] + $common);
    $page = wp_insert_post(['import_id' => $id + 1, 'post_title' => "$words page", 'post_type' => 'page'] + $common);
    $revision = _wp_put_post_revision(['post_content' => "$words, before"] + get_post($post, ARRAY_A));
    $meta = add_post_meta($post, 'mood', 'calm');

    $file = wp_upload_bits("picture-$id.png", null, $words);
    $small = str_replace('.png', '-150x150.png', $file['file']);
    copy($file['file'], $small);
    $attachment = ['import_id' => $id + 10, 'post_title' => "$words picture", 'post_mime_type' => 'image/png'];
    $media = wp_insert_attachment($attachment + $common, $file['file'], $post);
    $size = ['width' => 150, 'height' => 150, 'mime-type' => 'image/png'];
    $sizes = ['thumbnail' => ['file' => basename($small)] + $size];
    wp_update_attachment_metadata($media, ['file' => _wp_relative_upload_path($file['file']), 'sizes' => $sizes] + $size);

    $comment = wp_insert_comment(['comment_post_ID' => $post, 'comment_content' => $words]);
    $wpdb->update($wpdb->comments, ['comment_ID' => $commentId], ['comment_ID' => $comment]);
    return compact('words', 'post', 'page', 'revision', 'meta', 'media') + [
        'comment' => $commentId,
        'user' => $author->ID,
        'nicename' => $author->user_nicename,
        'slug' => get_post($post)->post_name,
        'page_slug' => get_post($page)->post_name,
        'media_slug' => get_post($media)->post_name,
    ] + array_map('wp_make_link_relative', [
        'post_link' => get_permalink($post),
        'page_link' => get_permalink($page),
        'media_link' => get_permalink($media),
        'embed_link' => get_post_embed_url($post),
        'comments_feed' => html_entity_decode(get_post_comments_feed_link($post)),
        'archive' => get_author_posts_url($author->ID),
        'archive_feed' => html_entity_decode(get_author_feed_link($author->ID)),
        'rest_link' => rest_url("wp/v2/posts/$post"),
        'file' => $file['url'],
        'small_file' => wp_get_attachment_image_url($media),
    ]);
}

/** Each one's comment has the id of the other's post or picture, so that a mix-up shows. */
function write_journals(string $first, string $second): array
{
    global $wpdb;

    // An editor who saves a post locks it, and may become its author.
    $wpdb->update($wpdb->posts, ['post_author' => 1], ['ID' => 1]);
    delete_post_meta(1, '_edit_lock');
    $id = 100 + (int) $wpdb->get_var("SELECT MAX(ID) FROM $wpdb->posts");
    $journals = [write_journal($first, $id, $id + 30), write_journal($second, $id + 20, $id)];
    // A third author's, to be moved into one of the journals.
    $common = ['post_author' => get_user_by('login', 'carol')->ID, 'post_title' => "spare $id"];
    $spare = [
        'spare_post' => wp_insert_post($common),
        'spare_media' => wp_insert_attachment(['post_mime_type' => 'image/png'] + $common),
    ];
    return [$journals[0] + $spare, $journals[1] + $spare];
}

/** A digest of all that the database holds of an author's journal. */
function stored(int $user): string
{
    global $wpdb;

    $own = "SELECT ID FROM $wpdb->posts WHERE post_author = $user";
    return md5(serialize(array_map([$wpdb, 'get_results'], [
        "SELECT * FROM $wpdb->posts WHERE post_author = $user OR post_parent IN ($own) ORDER BY ID",
        "SELECT * FROM $wpdb->postmeta WHERE post_id IN ($own) ORDER BY meta_id",
        "SELECT * FROM $wpdb->comments WHERE comment_post_ID IN ($own) ORDER BY comment_ID",
    ])));
}

function set_options(array $options): bool
{
    if (array_filter(array_map('update_option', array_keys($options), $options))) {
        // The next request makes the rules anew.
        delete_option('rewrite_rules');
    }
    return true;
}

function application_password(string $login): string
{
    $user = get_user_by('login', $login);
    return WP_Application_Passwords::create_new_application_password($user->ID, ['name' => uniqid()])[0];
}

echo json_encode(match ($call['function']) {
    'write_journals', 'stored', 'set_options', 'application_password', 'wp_create_nonce'
        => $call['function'](...$call['arguments']),
});
