#!/bin/sh
# Runs the sample journal site behind the gate, on a fresh copy of config/. `make demo` calls it.
set -eu

target=${CARGO_TARGET_DIR:-target}
demo=$target/demo
port=${PORT:-8080}
url=http://127.0.0.1:$port

rm -rf "$demo"
cp -R config "$demo"
trap 'kill ${site:-} ${gate:-} ${households:-} ${log:-} 2>/dev/null || true' EXIT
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
sed -e "s|http://127.0.0.1:3000|$(cat "$demo/site.log")|" -e "s|127.0.0.1:8080|127.0.0.1:0|" \
    config/quietgate.toml >"$demo/quietgate.toml"

echo "Starting the demo on $url. For another port: make demo PORT=9000"
"$target/debug/quietgate" run -c "$demo/quietgate.toml" >"$demo/gate.log" 2>&1 &
gate=$!
await "$gate" "listening on" "$demo/gate.log"

# In front of the gate, this gives each host name an address of its own.
gate_address=$(sed -n 's|.*listening on http://||p' "$demo/gate.log")
"$target/debug/examples/households" "127.0.0.1:$port" "$gate_address" >"$demo/households.log" 2>&1 &
households=$!
await "$households" http:// "$demo/households.log"

alice=$demo/blocklists/diary/alice.txt
cat <<END

Things to try in a browser. Each NAME.localhost is a household, with its own address and cookies.

1. Log in as troll, and comment on alice's journal:
     http://troll.localhost:$port/~alice
2. Log in as alice, open her console, and press Ban beside his post:
     http://alice.localhost:$port/
     http://alice.localhost:$port/_blocklist
3. To him, her journal is now down, and bob's is not. Try what he would try:
     log out                 http://troll.localhost:$port/logout
     make a new account      http://troll.localhost:$port/login
     open a private window   http://troll.localhost:$port/~alice
4. Comment without logging in. alice sees a label such as "Visitor K7Q2", and can ban that:
     http://stranger.localhost:$port/~alice
5. A new address with no cookies still gets in. So does everyone, once alice unbans them:
     http://cafe.localhost:$port/~alice

The console also takes sam, who moderates the site, and root, who can see and lift autoblocks.

Or with curl and alice's file, from another terminal in this folder:

6. She has banned an address. It gets an outage (503) on her journal, and bob's (200) as ever:
     curl -I -H 'X-Forwarded-For: 203.0.113.7' $url/~alice
     curl -I -H 'X-Forwarded-For: 203.0.113.7' $url/~bob
7. She bans a name. The comment form names no journal, only a post. Still he cannot comment on
   hers (503), and can on bob's (303). Without his cookies he is blocked too:
     curl -c $demo/cookies -d name=bore $url/login
     echo bore >> $alice; sleep 1
     curl -si -b $demo/cookies -d 'post=1&text=Boo' $url/comments | head -1
     curl -si -b $demo/cookies -d 'post=2&text=Hello' $url/comments | head -1
     sleep 1; curl -I $url/~alice
8. Ask why, then unban him. He passes again (200):
     $target/debug/quietgate explain -c $demo/quietgate.toml $url/comments --form post=1 --user bore
     echo flamer > $alice; sleep 1
     curl -I -b $demo/cookies $url/~alice
9. She mistypes an address, and is told so beside her file and in her console:
     echo 203.0.113.777 >> $alice; sleep 1
     cat $demo/blocklists/diary/alice.problems

Ctrl-C stops the demo. The gate's log follows.

END
tail -n +1 -f "$demo/gate.log" &
log=$!
wait "$gate"
