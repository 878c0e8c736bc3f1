#!/bin/sh
# Makes a Debian package of a binary that runs on this machine, and prints the package's path.
#
#   packaging/deb/build.sh target/release/quietgate target/deb
set -eu
umask 022

if [ $# != 2 ] || [ ! -x "$1" ]; then
    echo "Usage: $0 BINARY OUT_DIR" >&2
    exit 2
fi
binary=$(realpath "$1")
out=$(realpath -m "$2")
source=$(cd "$(dirname "$0")/../.." && pwd)
packaging=$source/packaging
maintainer='The quietgate project <maintainers@quietgate.example>'

"$packaging/install-tools.sh" dpkg-dev binutils

# Debian sorts 1.0.0~rc.1 before 1.0.0, as Cargo does 1.0.0-rc.1.
version=$("$binary" --version)
version=$(echo "${version#quietgate }" | tr - '~')
architecture=$(dpkg --print-architecture)
: "${SOURCE_DATE_EPOCH:=$(git -C "$source" log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
# dpkg-shlibdeps expects this layout.
root=$work/debian/quietgate
mkdir -p "$root/DEBIAN"
cd "$root"

put() {
    install -D -m 644 "$1" "$2"
}

completions() {
    mkdir -p "$(dirname "$2")"
    "$binary" completions "$1" >"$2"
}

install -D "$binary" usr/bin/quietgate
strip --remove-section=.comment --remove-section=.note usr/bin/quietgate

put "$packaging/systemd/quietgate.service" lib/systemd/system/quietgate.service
put "$packaging/etc/quietgate.toml" etc/quietgate/quietgate.toml
put "$source/src/cli/starter/blocklist.toml" etc/quietgate/blocklist.toml
put "$packaging/fail2ban/quietgate.conf" etc/fail2ban/action.d/quietgate.conf

mkdir -p usr/share/man/man1
"$binary" manual usr/share/man/man1 >/dev/null
gzip -9n usr/share/man/man1/*.1
completions bash usr/share/bash-completion/completions/quietgate
completions zsh usr/share/zsh/vendor-completions/_quietgate
completions fish usr/share/fish/vendor_completions.d/quietgate.fish

doc=usr/share/doc/quietgate
put "$packaging/deb/copyright" $doc/copyright
# Laid out as in the source and not compressed, so that their links work.
[ ! -e "$source/README.md" ] || put "$source/README.md" $doc/README.md
cp -R --no-preserve=mode "$source/docs" $doc
gzip -9n >$doc/changelog.gz <<END
quietgate ($version) unstable; urgency=medium

  * Package quietgate $version.

 -- $maintainer  $(date -u -R -d "@$SOURCE_DATE_EPOCH")
END

printf 'Source: quietgate\n\nPackage: quietgate\nArchitecture: any\n' >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/quietgate")

# procps has the /bin/kill of the unit's ExecReload.
cat >DEBIAN/control <<END
Package: quietgate
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $(du -sk --apparent-size --exclude=DEBIAN . | cut -f 1)
Depends: ${libraries#shlibs:Depends=}, adduser, ca-certificates, init-system-helpers (>= 1.54~), procps
Suggests: fail2ban
Section: httpd
Priority: optional
Description: reverse proxy that shows banned visitors an ordinary outage
 quietgate stands before web applications and blocks visitors by address or
 by user name, on every site, on one site, or on one person's journal. Bans
 come from files, published feeds, commands, an API and a web console, and
 apply without a restart.
END
install "$packaging/deb/postinst" "$packaging/deb/prerm" "$packaging/deb/postrm" DEBIAN
find etc -type f | sort | sed 's,^,/,' >DEBIAN/conffiles
find lib usr -type f -exec md5sum {} + | sort -k 2 >DEBIAN/md5sums

mkdir -p "$out"
package=$out/quietgate_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zxz --build "$root" "$package" >/dev/null
echo "$package"
