#!/bin/sh
# Runs the sample journal site behind the gate, on a fresh copy of config/. `make demo` calls it.
set -eu

target=${CARGO_TARGET_DIR:-target}
demo=$target/demo
url=http://127.0.0.1:${PORT:-8080}

rm -rf "$demo"
cp -R config "$demo"
trap 'kill ${site:-} ${gate:-} 2>/dev/null || true' EXIT
trap 'exit 0' INT TERM

# Waits until the process $1 has written $2 in the file $3.
await() {
    until grep -qs "$2" "$3"; do
        kill -0 "$1" 2>/dev/null || { cat "$3" >&2 && exit 1; }
        sleep 0.1
    done
}

"$target/debug/examples/journal_site" 127.0.0.1:0 "$demo/demo.secret" >"$demo/site.log" 2>&1 &
site=$!
await "$site" http:// "$demo/site.log"
sed -e "s|http://127.0.0.1:3000|$(cat "$demo/site.log")|" -e "s|127.0.0.1:8080|${url#http://}|" \
    config/quietgate.toml >"$demo/quietgate.toml"

echo "Starting the gate on $url. For another port: make demo PORT=9000"
"$target/debug/quietgate" run -c "$demo/quietgate.toml" >"$demo/gate.log" 2>&1 &
gate=$!
await "$gate" "listening on" "$demo/gate.log"

alice=$demo/blocklists/diary/alice.toml
cat <<END

Three things to try, from another terminal in this folder. A browser works too.

1. alice has banned an address. It gets an outage (503) on her journal, and bob's (200) as ever:
     curl -I -H 'X-Forwarded-For: 203.0.113.7' $url/~alice
     curl -I -H 'X-Forwarded-For: 203.0.113.7' $url/~bob

2. Log in as troll, and let alice ban that name. The comment form names no journal, only a post. Still he
   cannot comment on hers (503), and can on bob's (303). Logging out does not help him:
     curl -c $demo/cookies -d name=troll $url/login
     sed -i.old 's/^users = .*/users = ["troll"]/' $alice; sleep 1
     curl -si -b $demo/cookies -c $demo/cookies -d 'post=1&text=Boo' $url/comments | head -1
     curl -si -b $demo/cookies -d 'post=2&text=Hello' $url/comments | head -1
     curl -b $demo/cookies -c $demo/cookies $url/logout
     curl -I -b $demo/cookies $url/~alice

3. Ask why, then unban him. The same cookies pass again (200):
     $target/debug/quietgate explain -c $demo/quietgate.toml $url/comments --form post=1 --user troll
     sed -i.old 's/^users = .*/users = []/' $alice; sleep 1
     curl -I -b $demo/cookies $url/~alice

The console: log in as alice (or sam, a moderator) at $url/ and open
     $url/_blocklist

Ctrl-C stops the demo. The gate's log follows.

END
tail -n +1 -f "$demo/gate.log" &
site="$site $!"
wait "$gate"
