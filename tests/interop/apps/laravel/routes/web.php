<?php

use Illuminate\Http\Request;
use Illuminate\Support\Facades\Auth;
use Illuminate\Support\Facades\DB;
use Illuminate\Support\Facades\Route;

// The test puts the recipe's line here.

Route::get('/', fn () => 'Hello, ' . (Auth::user()->username ?? 'stranger'));

Route::get('/login', fn () => 'Log in');

Route::post('/login', function (Request $request) {
    if (!Auth::attempt($request->only('username', 'password'), $request->has('remember'))) {
        return back()->withErrors(['username' => 'Wrong name or password']);
    }
    $request->session()->regenerate();
    return redirect('/');
});

Route::post('/logout', function (Request $request) {
    Auth::logout();
    $request->session()->invalidate();
    $request->session()->regenerateToken();
    return redirect('/');
});

Route::get('/form', fn () => session('errors')?->first() . ' ' . old('text') . session('status'));

Route::post('/form', function (Request $request) {
    $request->validate(['text' => 'min:10'], ['min' => 'Too short']);
    DB::table('comments')->insert(['line' => Auth::user()->username . ': ' . $request->input('text')]);
    return redirect('/form')->with('status', 'Saved');
});

Route::get('/comments', fn () => DB::table('comments')->pluck('line'));

Route::get('/api/posts/{id}', fn ($id) => ['author' => ['username' => [1 => 'alice', 'bob'][$id] ?? abort(404)]]);

Route::get('/download', function () {
    session(['downloaded' => true]);
    return response()->download(getenv('DOWNLOAD'));
});
