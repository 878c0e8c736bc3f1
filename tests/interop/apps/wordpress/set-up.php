<?php

// Installs the blog and makes its accounts. Takes their password.
define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = '127.0.0.1';
require __DIR__ . '/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('A blog', 'alice', 'alice@blog.example', false, '', $argv[1]);
// An editor can reach every author's posts, so a ban has the most to stop.
$accounts = [
    ['troll', 'troll', 'editor'],
    ['Mary Ann', 'mary', 'author'],
    ['bob', 'bob', 'author'],
    ['carol', 'carol', 'editor'],
    ['reader', 'reader', 'subscriber'],
];
foreach ($accounts as [$login, $mailbox, $role]) {
    (new WP_User(wp_create_user($login, $argv[1], "$mailbox@blog.example")))->set_role($role);
}
