<?php

/**
 * Plugin Name: quietgate
 * Description: Tells quietgate who is logged in, and whose post a request touches.
 *
 *   /?quietgate=whoami         {"user": "alice"}, or 401
 *   /?quietgate=KIND&id=TEXT   {"journals": ["alice"]}, for the holder of the token
 *
 * A journal is named by its author's login. Other responses name theirs in X-Journal, and in
 * X-Published if the request published there. The gate removes both. Without this plugin both routes
 * return the front page, which the gate takes for a failure, and never for "nobody" or "no journal".
 */

declare(strict_types=1);

namespace Quietgate;

const TOKEN = '@TOKEN@';

add_action('wp_loaded', __NAMESPACE__ . '\answer_gate', PHP_INT_MIN);
add_action('wp', __NAMESPACE__ . '\name_journals_of_page', PHP_INT_MIN);
add_filter('rest_pre_serve_request', __NAMESPACE__ . '\name_journals_of_rest_request', PHP_INT_MIN, 3);
add_filter('rest_request_before_callbacks', __NAMESPACE__ . '\refuse_second_id', 10, 3);
add_action('admin_init', __NAMESPACE__ . '\refuse_nested_ids');
add_action('login_form_register', __NAMESPACE__ . '\refuse_hidden_registration');
add_action('wp_insert_comment', __NAMESPACE__ . '\report_comment');
add_action('edit_comment', __NAMESPACE__ . '\report_comment');
// Both before and after, since a change may unpublish a post or give it another author.
add_action('pre_post_update', __NAMESPACE__ . '\report_if_published');
add_action('wp_insert_post', __NAMESPACE__ . '\report_if_published');
add_action('add_attachment', __NAMESPACE__ . '\report_post');
add_action('edit_attachment', __NAMESPACE__ . '\report_post');

function answer_gate(): void
{
    $query = array_filter(wp_unslash($_GET), 'is_string');
    if (($query['quietgate'] ?? '') === 'whoami') {
        $user = get_userdata(logged_in_user());
        // After a 401 the gate asks again with the visitor's Authorization.
        $user ? respond(200, ['user' => $user->user_login]) : respond(401, ['user' => null]);
    }
    if (isset($query['quietgate'], $query['id']) && hash_equals(TOKEN, $_SERVER['HTTP_X_QUIETGATE_TOKEN'] ?? '')) {
        $journals = match ($query['quietgate']) {
            'post' => journals_of_posts($query['id']),
            'comment' => journals_of_comments($query['id']),
            'user' => journals_of_users($query['id']),
            'route' => journals_of_route($query['id']),
            'path' => journals_of_path('/' . ltrim($query['id'], '/')),
        };
        respond(200, ['journals' => array_values(array_unique($journals))]);
    }
}

/** The id of the user whom any of the three login cookies, or an application password, names; or 0. */
function logged_in_user(): int
{
    add_filter('application_password_is_api_request', '__return_true');
    return get_current_user_id()
        ?: (int) wp_validate_auth_cookie('', is_ssl() ? 'auth' : 'secure_auth')
        ?: (int) wp_validate_application_password(false);
}

/** @param array<string, mixed> $body */
function respond(int $status, array $body): void
{
    header_remove('Set-Cookie');
    header('Cache-Control: no-store');
    header('X-Content-Type-Options: nosniff');
    header('Content-Type: application/json', true, $status);
    exit(wp_json_encode($body));
}

/**
 * @param string|array<int|string> $ids One id, a list, or ids with commas between.
 * @return list<string>
 */
function journals_of_users(string|array $ids): array
{
    return array_column(array_filter(array_map('get_userdata', wp_parse_id_list($ids))), 'user_login');
}

/**
 * A revision is part of its post. An attachment is its author's, and part of its post too.
 * Templates, menus and other types that have no page belong to the site, whoever made them.
 *
 * @param string|array<int|string> $ids
 * @return list<string>
 */
function journals_of_posts(string|array $ids): array
{
    $authors = [];
    foreach (array_filter(array_map('get_post', array_filter(wp_parse_id_list($ids)))) as $post) {
        $isPart = $post->post_parent && in_array($post->post_type, ['attachment', 'revision'], true);
        foreach (array_filter([$post, $isPart ? get_post($post->post_parent) : null]) as $whole) {
            if (is_post_type_viewable($whole->post_type)) {
                $authors[] = $whole->post_author;
            }
        }
    }
    return journals_of_users($authors);
}

/**
 * @param string|array<int|string> $ids
 * @return list<string>
 */
function journals_of_comments(string|array $ids): array
{
    $comments = array_filter(array_map('get_comment', array_filter(wp_parse_id_list($ids))));
    return journals_of_posts(array_column($comments, 'comment_post_ID'));
}

/**
 * The ids in a REST route, such as /wp/v2/posts/7/revisions/9. In a batch it may have a query.
 *
 * @return list<string>
 */
function journals_of_route(string $route): array
{
    parse_str((string) wp_parse_url($route, PHP_URL_QUERY), $query);
    $journals = journals_of_users(array_filter([$query['author'] ?? null], 'is_string'));
    if (!preg_match('#wp/v2/([\w-]+)/(\d+)(?:/(?:revisions|autosaves)/(\d+))?#i', $route, $found)) {
        return $journals;
    }
    [$base, $ids] = [strtolower($found[1]), array_slice($found, 2)];
    return [...$journals, ...match (true) {
        $base === 'comments' => journals_of_comments($ids),
        $base === 'users' => journals_of_users($ids),
        post_type_at($base) !== null => journals_of_posts($ids),
        default => [],
    }];
}

/** The post type that REST serves at /wp/v2/BASE. */
function post_type_at(string $base): ?string
{
    foreach (get_post_types(['show_in_rest' => true], 'objects') as $type) {
        if (strcasecmp($type->rest_base ?: $type->name, $base) === 0) {
            return $type->name;
        }
    }
    return null;
}

/**
 * A REST route, an uploaded file, an author's archive or a permalink. WordPress finds a page by
 * more URLs than these, and then X-Journal stops the response.
 *
 * @return list<string>
 */
function journals_of_path(string $path): array
{
    global $wp_rewrite;

    if (preg_match('#/trackback[/\s]*$#i', $path)) {
        respond(200, ['error' => 'a trackback may go to another post than its path names']);
    }
    if (stripos($path, 'wp/v2/') !== false) {
        return journals_of_route($path);
    }
    $uploads = wp_parse_url(wp_get_upload_dir()['baseurl'], PHP_URL_PATH) . '/';
    if (str_starts_with($path, $uploads)) {
        return journals_of_file(substr($path, strlen($uploads)));
    }
    if (preg_match('#/' . preg_quote($wp_rewrite->author_base, '#') . '/([^/]+)#', $path, $found)) {
        return array_column(array_filter([get_user_by('slug', $found[1])]), 'user_login');
    }
    $origin = preg_replace('#(//[^/]+).*#', '$1', home_url());
    $post = url_to_postid($origin . $path);
    return is_front_page_id($post) ? [] : journals_of_posts([$post]);
}

/**
 * An uploaded file, or one of the sizes and edits that WordPress made of it.
 *
 * @return list<string>
 */
function journals_of_file(string $file): array
{
    global $wpdb;

    $stem = preg_replace('/(-\d+x\d+|-scaled|-rotated|-e\d{13}|-pdf)*\.\w+$/', '', $file);
    $candidates = $wpdb->get_col($wpdb->prepare(
        "SELECT post_id FROM $wpdb->postmeta WHERE meta_key = '_wp_attached_file' AND meta_value LIKE %s",
        $wpdb->esc_like($stem) . '%'
    ));
    update_postmeta_cache($candidates);
    return journals_of_posts(array_filter($candidates, function (string $id) use ($file): bool {
        $metadata = wp_get_attachment_metadata((int) $id) ?: [];
        return in_array(wp_basename($file), [
            wp_basename((string) get_attached_file((int) $id)),
            $metadata['original_image'] ?? null,
            ...array_column($metadata['sizes'] ?? [], 'file'),
            ...array_column(get_post_meta((int) $id, '_wp_attachment_backup_sizes', true) ?: [], 'file'),
        ], true);
    }));
}

/** The front page is the site's to show, whoever wrote it. */
function is_front_page_id(int $id): bool
{
    $pages = [get_option('page_on_front'), get_option('page_for_posts')];
    return get_option('show_on_front') === 'page' && in_array($id, array_map('intval', $pages), true);
}

/** A post with its feed and embed, or an author's archive with its feeds. */
function name_journals_of_page(): void
{
    global $wp_query;

    $posts = array_filter((array) $wp_query->posts, 'is_object');
    if ($wp_query->is_singular()) {
        $ids = array_filter(array_column($posts, 'ID'), fn (int $id): bool => !is_front_page_id($id));
        name_journals(journals_of_posts($ids));
    } elseif ($wp_query->is_author()) {
        name_journals(journals_of_users([$wp_query->get('author'), ...array_column($posts, 'post_author')]));
    }
}

/** A list that is narrowed to someone's posts or comments, or an embed of one. */
function name_journals_of_rest_request(mixed $served, mixed $response, \WP_REST_Request $request): mixed
{
    $route = strtolower(trim($request->get_route()));
    $list = fn (string $key): array => array_filter(wp_parse_list($request[$key] ?? []), 'is_scalar');
    if (str_starts_with($route, '/oembed/') && is_string($request['url'])) {
        name_journals(journals_of_posts([url_to_postid($request['url'])]));
    } elseif (!in_array($request->get_method(), ['GET', 'HEAD'], true) || !str_starts_with($route, '/wp/v2/')) {
        return $served;
    } elseif (basename($route) === 'comments') {
        name_journals(journals_of_comments([...$list('include'), ...$list('parent')]));
    } elseif ($type = post_type_at(basename($route))) {
        $query = ['post_type' => $type, 'post_status' => 'any', 'numberposts' => 100, 'fields' => 'ids'];
        $named = $list('slug') ? get_posts($query + ['post_name__in' => $list('slug')]) : [];
        name_journals(journals_of_posts([...$list('include'), ...$list('parent'), ...$named]));
    }
    return $served;
}

function report_comment(int|string $id): void
{
    name_journals(journals_of_comments([$id]), 'X-Published');
}

/** Drafts, previews and autosaves have another status. */
function report_if_published(int|string $id): void
{
    if (in_array(get_post_status($id), ['publish', 'future'], true)) {
        report_post($id);
    }
}

/** A plugin may save a post while somebody is only reading it. */
function report_post(int|string $id): void
{
    if (current_user_can('edit_post', $id)) {
        name_journals(journals_of_posts([$id]), 'X-Published');
    }
}

/** @param list<string> $journals */
function name_journals(array $journals, string $header = 'X-Journal'): void
{
    // Scheduled work runs in the request of whoever happens to start it.
    if (headers_sent() || wp_doing_cron()) {
        return;
    }
    foreach ($journals as $journal) {
        $line = "$header: " . rawurlencode($journal);
        if (!in_array($line, headers_list(), true)) {
            header($line, false);
        }
    }
}

/**
 * WordPress lets a parameter replace the id in a REST route: /wp/v2/posts/7?id=9 is post 9. The
 * gate judged the route, so such a request is refused. WordPress's own clients never send one.
 */
function refuse_second_id(mixed $response, mixed $handler, \WP_REST_Request $request): mixed
{
    if (stripos($request->get_route(), '/wp/v2/') !== 0) {
        return $response;
    }
    foreach (array_filter($request->get_url_params(), 'is_numeric') as $key => $id) {
        if ($request[$key] != $id) {
            return new \WP_Error('rest_invalid_param', "The route names another $key.", ['status' => 400]);
        }
    }
    return $response;
}

/** In a bulk action's list of ids, WordPress takes an array for the id 1, which the gate did not judge. */
function refuse_nested_ids(): void
{
    global $pagenow;

    if (!in_array($pagenow, ['edit.php', 'upload.php', 'edit-comments.php'], true)) {
        return;
    }
    foreach (['post', 'media', 'delete_comments'] as $key) {
        if (array_filter((array) ($_REQUEST[$key] ?? []), 'is_array')) {
            wp_die('An id must be a number.', 400);
        }
    }
}

/** The gate tells registering from logging in by the URL, but WordPress takes the action from the body too. */
function refuse_hidden_registration(): void
{
    if (($_GET['action'] ?? '') !== 'register') {
        wp_die('To register, post to wp-login.php?action=register.', 400);
    }
}
