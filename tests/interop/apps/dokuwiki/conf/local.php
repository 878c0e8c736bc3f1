<?php

$conf['savedir'] = DOKU_INC . 'data';
$conf['useacl'] = 1;
$conf['remote'] = 1;
$conf['remoteuser'] = '@user';
$conf['subscribers'] = 1;
$conf['compression'] = 0;
// Tests edit a page in turns, faster than a lock expires.
$conf['locktime'] = 0;

// No requests to other hosts.
$conf['updatecheck'] = 0;
$conf['dnslookups'] = 0;
$conf['sitemap'] = 0;

// What a test has changed.
$conf = json_decode(file_get_contents(__DIR__ . '/settings.json'), true) + $conf;
