<?php

mkdir(__DIR__ . '/sessions');
$database = new PDO('sqlite:' . __DIR__ . '/db.sqlite3');
$database->exec('create table comments (line)');
$database->exec('create table users (id integer primary key, username, password, remember_token, updated_at)');
$hash = password_hash($argv[1], PASSWORD_BCRYPT, ['cost' => 4]);
foreach (['alice', 'troll'] as $name) {
    $database->prepare('insert into users (username, password) values (?, ?)')->execute([$name, $hash]);
}
