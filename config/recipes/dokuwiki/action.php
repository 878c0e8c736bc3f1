<?php

/**
 * A plugin that tells quietgate whose page or file a request has changed, in X-Published. The gate
 * removes that header. It cannot always tell by itself: DokuWiki takes many spellings of "save",
 * and responds to Cancel as it does to Save.
 */

declare(strict_types=1);

use dokuwiki\Extension\ActionPlugin;
use dokuwiki\Extension\Event;
use dokuwiki\Extension\EventHandler;

// phpcs:ignore PSR1.Classes.ClassDeclaration, Squiz.Classes.ValidClassName -- DokuWiki finds a plugin by this name.
final class action_plugin_quietgate extends ActionPlugin
{
    /** The namespace that holds users' pages, as in quietgate.php. */
    private const USER_NAMESPACE = 'user';

    public function register(EventHandler $controller): void
    {
        $controller->register_hook('COMMON_WIKIPAGE_SAVE', 'AFTER', $this, 'reportPage');
        $controller->register_hook('MEDIA_UPLOAD_FINISH', 'AFTER', $this, 'reportUpload');
    }

    public function reportPage(Event $event): void
    {
        $this->report($event->data['id']);
    }

    public function reportUpload(Event $event): void
    {
        $this->report($event->data[2]);
    }

    private function report(string $id): void
    {
        $parts = explode(':', cleanID($id));
        if ($parts[0] === self::USER_NAMESPACE && isset($parts[1]) && !headers_sent()) {
            header('X-Published: ' . rawurlencode($parts[1]), false);
        }
    }
}
