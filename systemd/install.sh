#!/bin/sh
# Install or upgrade dayahead on a controller: its user, its environment and its units.
#
#   sudo systemd/install.sh [--site FILE] [--wheels FOLDER] [--python PYTHON] [--root FOLDER]
#
#   --site    copy this site file to /etc/dayahead/site.toml, unless one is there already
#   --wheels  install from this folder of wheels, with no network (see docs/operations.md)
#   --root    install under this folder, as when building an image; no service is started
set -eu

here=$(cd "$(dirname "$0")" && pwd)
site="" wheels="" python=python3 root=""

fail() { echo "install.sh: $*" >&2; exit 1; }

while [ $# -gt 0 ]; do
    [ $# -ge 2 ] || fail "expected --site, --wheels, --python or --root, each with a value."
    case $1 in
        --site) site=$2 ;;
        --wheels) wheels=$2 ;;
        --python) python=$2 ;;
        --root) root=$(realpath -m "$2") ;;
        *) fail "unknown option $1. The options are --site, --wheels, --python and --root." ;;
    esac
    shift 2
done

# A 64-bit kernel may still run a 32-bit system, as Raspberry Pi OS often does.
case "$(uname -m)/$(getconf LONG_BIT)" in
    armv[5-8]*/* | */32)
        fail "this is a 32-bit system, and onnxruntime, which runs the models, is built only for" \
            "64-bit ones. Most boards since 2016, such as the Raspberry Pi 3, can run a 64-bit" \
            "(arm64) system: install one, then run this again." ;;
esac
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is not Python 3.11 or later. Name one with --python."
"$python" -c 'import ensurepip' 2>/dev/null ||
    fail "$python can't make a virtual environment. Install python3-venv."
[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run this as root."
[ -z "$site" ] || [ -f "$site" ] || fail "there is no site file at $site."
[ -z "$wheels" ] || ls "$wheels"/dayahead-*.whl >/dev/null 2>&1 ||
    fail "$wheels holds no dayahead wheel. Make the folder with: make wheels"

# Each install gets its own environment, so a failed upgrade leaves the old one running.
umask 022
mkdir -p "$root/opt/dayahead" "$root/etc/dayahead" "$root/etc/systemd/system" \
    "$root/etc/sysusers.d" "$root/usr/local/bin"
environment=$(mktemp -d "$root/opt/dayahead/env-XXXXXX")
chmod 755 "$environment"
trap 'rm -rf "$environment"' EXIT
"$python" -m venv "$environment"
if [ -n "$wheels" ]; then
    "$environment/bin/pip" install --quiet --no-index --find-links "$wheels" dayahead
else
    "$environment/bin/pip" install --quiet "$here/.."
fi
"$environment/bin/python" -c 'import dayahead.daemon.service, onnxruntime'
trap - EXIT
previous=$(readlink "$root/opt/dayahead/current" || true)
ln -sfn "$(basename "$environment")" "$root/opt/dayahead/current"
ln -sfn ../../../opt/dayahead/current/bin/dayahead "$root/usr/local/bin/dayahead"
for old in "$root"/opt/dayahead/env-*; do
    [ "$old" = "$environment" ] || [ "$(basename "$old")" = "$previous" ] || rm -rf "$old"
done

echo 'u dayahead - "dayahead forecaster" /var/lib/dayahead' >"$root/etc/sysusers.d/dayahead.conf"
cp "$here"/*.service "$here"/*.timer "$root/etc/systemd/system/"
configured=yes
if [ ! -e "$root/etc/dayahead/site.toml" ]; then
    install -m 644 "${site:-$here/site.toml}" "$root/etc/dayahead/site.toml"
    [ -n "$site" ] || configured=no
elif [ -n "$site" ]; then
    echo "Kept the existing /etc/dayahead/site.toml."
fi
if [ -n "$root" ]; then
    echo "Installed under $root."
    exit 0
fi

systemd-sysusers /etc/sysusers.d/dayahead.conf
install -d -o dayahead -g dayahead -m 750 /var/lib/dayahead
systemctl daemon-reload
if [ "$configured" = yes ]; then
    systemctl enable --quiet dayahead
    systemctl restart dayahead
    echo "dayahead is running. Check it with: sudo dayahead status /etc/dayahead/site.toml"
else
    echo "Edit /etc/dayahead/site.toml, then run: sudo systemctl enable --now dayahead"
fi
