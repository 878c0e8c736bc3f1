<?php

// A guest book. It has Laravel's own kernel and `web` middleware, and its configuration in this file.

use Illuminate\Foundation\Application;
use Illuminate\Foundation\Bootstrap;
use Illuminate\Http\Request;
use Illuminate\Support\Facades\Facade;
use Illuminate\Support\Facades\Route;

require 'Illuminate/autoload.php';
require __DIR__ . '/app/Http/Controllers/WhoamiController.php';

$app = new Application(__DIR__);
$app['env'] = 'production';
$app->instance('config', new Illuminate\Config\Repository([
    'app' => [
        'key' => hash('md5', getenv('SECRET')),
        'cipher' => 'AES-256-CBC',
        'locale' => 'en',
        'fallback_locale' => 'en',
    ],
    'auth' => [
        'defaults' => ['guard' => 'web'],
        'guards' => ['web' => ['driver' => 'session', 'provider' => 'users']],
        'providers' => ['users' => ['driver' => 'eloquent', 'model' => Illuminate\Foundation\Auth\User::class]],
    ],
    'database' => [
        'default' => 'sqlite',
        'connections' => ['sqlite' => ['driver' => 'sqlite', 'database' => __DIR__ . '/db.sqlite3']],
    ],
    'logging' => ['default' => 'errorlog', 'channels' => ['errorlog' => ['driver' => 'errorlog']]],
    'session' => [
        'driver' => getenv('SESSION_DRIVER'),
        'files' => __DIR__ . '/sessions',
        'cookie' => 'guest_book_session',
        'lifetime' => 120,
        'expire_on_close' => false,
        'encrypt' => false,
        'lottery' => [0, 1],
        'path' => '/',
        'domain' => null,
        'secure' => false,
    ],
    'view' => ['paths' => [], 'compiled' => __DIR__],
]));
$app->singleton(Illuminate\Contracts\Debug\ExceptionHandler::class, Illuminate\Foundation\Exceptions\Handler::class);
$app->instance('request', $request = Request::capture());
Facade::setFacadeApplication($app);
array_map($app->register(...), [
    Illuminate\Auth\AuthServiceProvider::class,
    Illuminate\Cookie\CookieServiceProvider::class,
    Illuminate\Database\DatabaseServiceProvider::class,
    Illuminate\Encryption\EncryptionServiceProvider::class,
    Illuminate\Filesystem\FilesystemServiceProvider::class,
    Illuminate\Foundation\Providers\FoundationServiceProvider::class,
    Illuminate\Hashing\HashServiceProvider::class,
    Illuminate\Session\SessionServiceProvider::class,
    Illuminate\Translation\TranslationServiceProvider::class,
    Illuminate\Validation\ValidationServiceProvider::class,
    Illuminate\View\ViewServiceProvider::class,
]);

$kernel = new class ($app, $app['router']) extends Illuminate\Foundation\Http\Kernel {
    protected $bootstrappers = [Bootstrap\BootProviders::class];
    protected $middlewareGroups = [
        'web' => [
            Illuminate\Cookie\Middleware\EncryptCookies::class,
            Illuminate\Cookie\Middleware\AddQueuedCookiesToResponse::class,
            Illuminate\Session\Middleware\StartSession::class,
            Illuminate\View\Middleware\ShareErrorsFromSession::class,
            Illuminate\Foundation\Http\Middleware\VerifyCsrfToken::class,
        ],
    ];
};
Route::middleware('web')->group(__DIR__ . '/routes/web.php');
$response = $kernel->handle($request)->send();
$kernel->terminate($request, $response);
