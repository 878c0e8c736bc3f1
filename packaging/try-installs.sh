#!/bin/sh
# Installs the gate outside the checkout, and shows that it blocks and passes.
#
#   QUIETGATE=target/release/quietgate packaging/try-installs.sh [deb] [crate] [git]
#
#   deb    the Debian package of $QUIETGATE, unpacked, which leaves the machine as it was
#   crate  the crate that `cargo package` makes of the working tree
#   git    `cargo install --locked --git`, which takes the last commit
#
# With no argument it tries all three. PROFILE=dev builds faster, and a CARGO_TARGET_DIR keeps
# what was built for the next time.
set -eu

checkout=$(cd "$(dirname "$0")/.." && pwd)
binary=$(realpath -m "${QUIETGATE:-$checkout/target/release/quietgate}")

fail() {
    echo "$*" >&2
    exit 1
}

[ $# != 0 ] || set -- deb crate git
for way; do
    case $way in
        deb) [ -x "$binary" ] || fail "There is no binary at $binary. Run 'make build', or set QUIETGATE." ;;
        crate | git) "$checkout/packaging/install-tools.sh" build-essential=c++ cmake=cmake git=git ;;
        *) echo "Usage: $0 [deb] [crate] [git]" >&2 && exit 2 ;;
    esac
done
"$checkout/packaging/install-tools.sh" curl=curl python3=python3

work=$(mktemp -d)
site='' gate=''
# shellcheck disable=SC2086 # Either may be empty.
trap 'kill $site $gate 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$work/target}")
export CARGO_TARGET_DIR
unset QUIETGATE_CONFIG

# Each leaves the command in $quietgate, and its configuration in the current folder.
install_deb() {
    package=$("$checkout/packaging/deb/build.sh" "$binary" .)
    dpkg-deb -x "$package" root
    quietgate=$PWD/root/usr/bin/quietgate
    cp root/etc/quietgate/* .
}

install_crate() {
    rm -f "$CARGO_TARGET_DIR"/package/quietgate-*.crate
    cargo package --manifest-path "$checkout/Cargo.toml" --locked --allow-dirty --no-verify
    mkdir source
    # The crate's files all have one old mtime, so cargo would take an earlier build for up to date.
    tar -xzf "$CARGO_TARGET_DIR"/package/quietgate-*.crate --touch --strip-components=1 -C source
    cargo_install --path source
}

install_git() {
    cargo_install --git "file://$checkout" quietgate
}

cargo_install() {
    cargo install --locked --profile "${PROFILE:-release}" --root root "$@"
    quietgate=$PWD/root/bin/quietgate
    "$quietgate" init >/dev/null
}

wait_for() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 0.1
    done
    cat ./*.log >&2
    fail "Gave up waiting for: $*"
}

url_in() {
    grep -so 'http://127\.0\.0\.1:[0-9]*' "$1" | head -n 1 | grep .
}

# Arguments: the visitor's address, and the expected status.
gets() {
    status=$(curl --silent --noproxy '*' --max-time 10 --interface "$1" --output page --write-out '%{http_code}' "$url")
    [ "$status" = "$2" ] && { [ "$2" != 200 ] || cmp -s page "$work/site/index.html"; }
}

try() {
    sed -i -e 's,127.0.0.1:8080,127.0.0.1:0,' -e "s,http://127.0.0.1:3000,$upstream," \
        -e 's,/var/lib/quietgate,state,' quietgate.toml
    "$quietgate" check >/dev/null
    "$quietgate" run >/dev/null 2>gate.log &
    gate=$!
    wait_for grep -qs 'listening on' gate.log
    url=$(sed -n 's,.*listening on \(http://[0-9.:]*\).*,\1,p' gate.log)

    gets 127.0.0.2 200 || fail "$way: a visitor did not pass"
    echo 'ips = ["127.0.0.2"]' >blocklist.toml
    wait_for gets 127.0.0.2 503
    "$quietgate" ban --ip 127.0.0.3 >/dev/null
    gets 127.0.0.3 503 || fail "$way: a ban by command did not block"
    gets 127.0.0.4 200 || fail "$way: a bystander did not pass"

    kill "$gate"
    wait "$gate"
    gate=''
    echo "$way: $("$quietgate" --version) blocks and passes"
}

mkdir "$work/site"
cd "$work/site"
echo 'The site.' >index.html
python3 -u -m http.server --bind 127.0.0.1 0 >site.log 2>&1 &
site=$!
upstream=$(wait_for url_in site.log)

for way; do
    cd "$(mktemp -d "$work/$way.XXXXXX")"
    "install_$way"
    try
done
