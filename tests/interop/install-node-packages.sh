#!/bin/sh
# Installs the packages of package-lock.json into a folder, and prints the path of its node_modules.
# Further arguments go to `npm ci`.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
folder=$1
shift

"$here/../../packaging/install-tools.sh" nodejs=node npm=npm

# The copy is made last, so an installation that was cut short is done again.
if ! cmp -s "$here/package-lock.json" "$folder/installed.json"; then
    echo "Installing Node.js packages into $folder" >&2
    mkdir -p "$folder"
    cp "$here/package.json" "$here/package-lock.json" "$folder"
    (cd "$folder" && npm ci --ignore-scripts --no-audit --no-fund "$@" >&2)
    cp "$here/package-lock.json" "$folder/installed.json"
fi
realpath "$folder/node_modules"
