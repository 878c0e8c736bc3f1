<?php
// Installs the blog and makes its accounts. Takes their password.
define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = '127.0.0.1';
require __DIR__ . '/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('A blog', 'alice', 'alice@blog.example', false, '', $argv[1]);
wp_create_user('troll', $argv[1], 'troll@blog.example');
wp_create_user('Mary Ann', $argv[1], 'mary@blog.example');
