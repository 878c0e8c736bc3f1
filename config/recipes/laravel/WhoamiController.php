<?php

declare(strict_types=1);

namespace App\Http\Controllers;

use Illuminate\Auth\Recaller;
use Illuminate\Contracts\Auth\Authenticatable;
use Illuminate\Cookie\Middleware\EncryptCookies;
use Illuminate\Http\JsonResponse;
use Illuminate\Http\Request;
use Illuminate\Support\Facades\Auth;
use LogicException;

/**
 * Tells quietgate who is logged in.
 *
 * Its route leaves out the `web` middleware, which would age flashed errors and input, make this
 * the page that back() goes to, and renew the session. Here the session is read but never saved.
 */
final class WhoamiController
{
    private const GUARD = 'web';
    /** Bans take the first of these that a user has. No two users may share it. */
    private const NAMES = ['username', 'email'];

    public function __invoke(Request $request): JsonResponse
    {
        // Before Laravel 11, each application has its own subclass.
        $own = 'App\Http\Middleware\EncryptCookies';
        $decrypter = app(class_exists($own) ? $own : EncryptCookies::class);

        return $decrypter->handle($request, function (Request $request): JsonResponse {
            $user = $this->fromSession($request) ?? $this->fromRememberCookie($request);
            $name = $user === null ? null : $this->nameOf($user);

            return new JsonResponse(['username' => $name], 200, ['Cache-Control' => 'no-store']);
        });
    }

    private function fromSession(Request $request): ?Authenticatable
    {
        $session = app('session')->driver();
        $session->setId($request->cookies->get($session->getName()));
        $session->setRequestOnHandler($request);
        $session->start();
        $guard = Auth::guard(self::GUARD);
        $id = $session->get($guard->getName());

        return $id === null ? null : $guard->getProvider()->retrieveById($id);
    }

    /** The guard's own user() would also fire a Login event, and destroy the session. */
    private function fromRememberCookie(Request $request): ?Authenticatable
    {
        $guard = Auth::guard(self::GUARD);
        $cookie = $request->cookies->get($guard->getRecallerName());
        $recaller = is_string($cookie) ? new Recaller($cookie) : null;
        if ($recaller === null || !$recaller->valid()) {
            return null;
        }

        return $guard->getProvider()->retrieveByToken($recaller->id(), $recaller->token());
    }

    private function nameOf(Authenticatable $user): string
    {
        foreach (self::NAMES as $column) {
            $name = (string) ($user->$column ?? '');
            if ($name !== '') {
                return $name;
            }
        }
        // To call this user anonymous would let them past every ban.
        throw new LogicException('The user has no name: change NAMES in ' . __FILE__);
    }
}
