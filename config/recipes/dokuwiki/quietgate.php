<?php

/**
 * Tells quietgate who is logged in, and whose page or file an id names. It changes nothing.
 *
 *   quietgate.php                       {"user": "alice"}, or 401
 *   quietgate.php?lookup=KIND&id=TEXT   {"journals": ["alice"]}, for the holder of the token
 */

declare(strict_types=1);

namespace Quietgate;

const TOKEN = '@TOKEN@';

/** The namespace that holds users' pages: alice's journal is user:alice and user:alice:*. */
const USER_NAMESPACE = 'user';

/** The parameters that hold an id. The gate's look-up table lists the same ones. */
const ID_PARAMETERS = ['id', 'media', 'ns', 'idx', 'image', 'img', 'edit', 'delete', 'sub_target', 'revert'];
const UPLOAD_PARAMETERS = ['qqfile', 'mediaid'];

/** Reads a session without waiting for its lock, and never changes it. */
final class ReadOnlySession extends \SessionHandler
{
    /** Where PHP keeps session files, or null if sessions are kept elsewhere. */
    private ?string $savePath;

    public function __construct()
    {
        $this->savePath = ini_get('session.save_handler') === 'files' ? session_save_path() : null;
    }

    public function read(string $id): string
    {
        if ($this->savePath === null) {
            return (string) parent::read($id);
        }
        if (!preg_match('/^[-,a-zA-Z0-9]+$/D', $id)) {
            return '';
        }
        // The setting is "[DEPTH;[MODE;]]FOLDER". Each level of depth takes a character of the id.
        $setting = explode(';', $this->savePath, 3);
        $depth = count($setting) > 1 ? (int) $setting[0] : 0;
        $folder = (end($setting) ?: sys_get_temp_dir()) . '/' . preg_replace('/./', '$0/', substr($id, 0, $depth));
        // A file that is missing or half written only makes DokuWiki check the login cookie's password.
        return is_file("{$folder}sess_$id") ? (string) file_get_contents("{$folder}sess_$id") : '';
    }

    public function write(string $id, string $data): bool
    {
        return true;
    }

    public function destroy(string $id): bool
    {
        return true;
    }
}

/** @return list<string> */
function journals_of_id(string $text): array
{
    global $INPUT;

    $journals = [];
    // doku.php drops soft hyphens, fetch.php drops control characters, and other scripts drop neither.
    foreach (array_unique([$text, str_replace("\u{AD}", '', $text), stripctl($text)]) as $spelling) {
        $INPUT->set('id', $spelling);
        // getID() finds a namespace's start page. An id is cleaned again on its way to a file's name.
        foreach ([cleanID($spelling), getID(), cleanID(getID())] as $id) {
            if (preg_match('/^' . preg_quote(USER_NAMESPACE, '/') . ':([^:]+)/', $id, $found)) {
                $journals[] = $found[1];
            }
        }
    }
    return $journals;
}

/**
 * An upload goes to "NS:NAME", and the gate asks about each half alone. So a name such as
 * "alice:cat.png" counts as if NS were the users' namespace.
 *
 * @return list<string>
 */
function journals_of_upload(string $name): array
{
    $journals = [];
    // PHP keeps only what follows the last slash in a file's name.
    foreach ([$name, preg_replace('#^.*[/\\\\]#s', '', $name)] as $id) {
        $relative = str_contains(cleanID($id), ':') ? journals_of_id(USER_NAMESPACE . ":$id") : [];
        array_push($journals, ...journals_of_id($id), ...$relative);
    }
    return $journals;
}

/**
 * With `userewrite`, the id is in the path: /user:alice, /doku.php/user:alice, /_media/user:alice:cat.png.
 *
 * @return list<string>
 */
function journals_of_path(string $path): array
{
    $folder = preg_quote(ltrim(DOKU_REL, '/'), '#');
    $script = '(doku|index|lib/exe/\w+)\.php|_media/|_detail/|_export/[^/]+/';
    $id = preg_replace("#^/*($folder)?($script)?#", '', $path);
    $journals = [...journals_of_id($id), ...journals_of_id(explode('?', urldecode($id))[0])];
    // A rewrite rule pastes the path into a query, where an "&" in it starts another parameter.
    parse_str("id=$id", $parameters);
    foreach ($parameters as $key => $values) {
        foreach (array_filter((array) $values, 'is_string') as $value) {
            array_push($journals, ...match (true) {
                in_array($key, ID_PARAMETERS, true) => journals_of_id($value),
                in_array($key, UPLOAD_PARAMETERS, true) => journals_of_upload($value),
                default => [],
            });
        }
    }
    return $journals;
}

/** @param array<string, mixed> $body */
function respond(int $status, array $body): void
{
    header_remove('Set-Cookie');
    header('Cache-Control: no-store');
    header('X-Content-Type-Options: nosniff');
    header('Content-Type: application/json', true, $status);
    exit(json_encode($body, JSON_INVALID_UTF8_SUBSTITUTE));
}

// DokuWiki would take parameters for a login.
$quietgate = array_filter($_GET, 'is_string');
$_GET = $_POST = [];
define('DOKU_DISABLE_GZIP_OUTPUT', true);

if (isset($quietgate['lookup'])) {
    // Not 403, which the gate takes for "no journal".
    if (!hash_equals(TOKEN, $_SERVER['HTTP_X_QUIETGATE_TOKEN'] ?? '')) {
        respond(400, ['error' => 'wrong token']);
    }
    define('NOSESSION', true);
    require_once __DIR__ . '/inc/init.php';
    // Otherwise getID() would read this script's own URL in place of an empty id.
    $conf['userewrite'] = 0;
    $journals = match ($quietgate['lookup']) {
        'id' => journals_of_id($quietgate['id']),
        'upload' => journals_of_upload($quietgate['id']),
        'path' => journals_of_path($quietgate['id']),
    };
    respond(200, ['journals' => array_values(array_unique($journals))]);
}

session_set_save_handler(new ReadOnlySession());
require_once __DIR__ . '/inc/init.php';
// After a 401 the gate asks again with the visitor's Authorization, which DokuWiki takes for a login.
$user = $_SERVER['REMOTE_USER'] ?? '';
$user === '' ? respond(401, ['user' => null]) : respond(200, ['user' => $user]);
