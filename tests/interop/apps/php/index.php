<?php

// Plain PHP, whose sessions are files that it locks until a request ends.

session_start();
switch (parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH)) {
    case '/login':
        if ($_POST['password'] === getenv('PASSWORD')) {
            session_regenerate_id(true);
            $_SESSION['username'] = $_POST['username'];
        }
        header('Location: /');
        break;
    case '/logout':
        session_destroy();
        header('Location: /');
        break;
    case '/download':
        header('Content-Length: ' . filesize(getenv('DOWNLOAD')));
        readfile(getenv('DOWNLOAD'));
        break;
    default:
        echo 'Hello, ', $_SESSION['username'] ?? 'stranger';
}
