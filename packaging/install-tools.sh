#!/bin/sh
# Installs those of the named Debian packages that are missing, and says which.
#
#   install-tools.sh cmake postgresql='/usr/lib/postgresql/*/bin/initdb'
#
# After `=` comes a command or a path that shows that the package, or its like, is already there.
set -eu

is_there() {
    case $2 in
        /*) for path in $2; do [ -e "$path" ] && return; done ;;
        ?*) PATH=$PATH:/usr/sbin command -v "$2" >/dev/null && return ;;
    esac
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

missing=
for tool in "$@"; do
    package=${tool%%=*}
    sign=${tool#"$package"}
    is_there "$package" "${sign#=}" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "Install these with your system's package manager, then try again:$missing" >&2
    exit 1
fi

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

echo "Installing with apt-get:$missing" >&2
log=$(mktemp)
trap 'rm -f "$log"' EXIT
# shellcheck disable=SC2086 # $missing is a list of words.
{
    as_root apt-get -o DPkg::Lock::Timeout=600 update || true
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=600 install --yes --no-install-recommends $missing
} >"$log" 2>&1 || {
    cat "$log" >&2
    exit 1
}
