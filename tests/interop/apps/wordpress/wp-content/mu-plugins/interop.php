<?php

// No mail and no requests: WP_HTTP_BLOCK_EXTERNAL still lets WordPress call its own host.
add_filter('pre_wp_mail', '__return_false');
add_filter('pre_http_request', fn () => new WP_Error('offline', 'Tests make no requests.'));

// Shows on each page whom WordPress takes the visitor for, and which cookies it got.
add_action('wp_footer', function () {
    echo 'Hello, ', esc_html(wp_get_current_user()->user_login ?: 'stranger');
    foreach (array_keys($_COOKIE) as $name) {
        echo ' Cookie: ', esc_html($name);
    }
});

// Tests comment faster than a person may, and over plain HTTP.
add_filter('comment_flood_filter', '__return_false', PHP_INT_MAX);
add_filter('wp_is_application_passwords_available', '__return_true');
