#!/bin/sh
# Install or upgrade dayahead on a controller: its user, its environment and its units.
#
#   sudo systemd/install.sh [--site FILE] [--wheels FOLDER] [--python PYTHON] [--root FOLDER]
#   sudo systemd/install.sh --resize | --rollback
#
#   --site    copy this site file to /etc/dayahead/site.toml, unless one is there already
#   --wheels  install from this folder of wheels, with no network (see docs/run/operations.md)
#   --root    install under this folder, as when building an image; no service is started
#   --resize  set the unit's memory limit for the site files that are there now, and restart
#   --rollback  go back to what was installed before, with its units
set -eu

here=$(cd "$(dirname "$0")" && pwd)
site="" wheels="" python=python3 root="" rollback="" resize=""

fail() { echo "install.sh: $*" >&2; exit 1; }

while [ $# -gt 0 ]; do
    [ "$1" != --rollback ] || { rollback=yes; shift; continue; }
    [ "$1" != --resize ] || { resize=yes; shift; continue; }
    [ $# -ge 2 ] || fail "expected --site, --wheels, --python or --root, each with a value."
    case $1 in
        --site) site=$2 ;;
        --wheels) wheels=$2 ;;
        --python) python=$2 ;;
        --root) root=$(realpath -m "$2") ;;
        *) fail "unknown option $1. The options are --site, --wheels, --python, --root, --resize and --rollback." ;;
    esac
    shift 2
done

home=$root/opt/dayahead units=$root/etc/systemd/system

# Make this environment the current one. The one before keeps its units, for going back.
switch_to() {
    before=$(readlink "$home/current" || true)
    if [ -n "$before" ]; then
        mkdir -p "$home/$before/units"
        cp "$units"/dayahead*.service "$units"/dayahead*.timer "$home/$before/units/" || true
        ln -sfn "$before" "$home/previous"
    fi
    cp "$home/$1"/units/* "$units/"
    ln -sfn "$1" "$home/current"
}

# The rule is that of advised_limit_mb in the daemon, which warns of a lower limit.
set_memory_limit() {
    count=0
    for file in "$root"/etc/dayahead/site.toml "$root"/etc/dayahead/sites/*.toml \
        "$root"/etc/dayahead/sites/*/site.toml; do
        [ ! -e "$file" ] || count=$((count + 1))
    done
    limit=$((270 + 30 * (count > 0 ? count : 1)))
    sed -i "s/^MemoryMax=.*/MemoryMax=${limit}M/" "$units/dayahead.service"
    echo "The memory limit is $limit MB, for $count site file(s)."
}

if [ -n "$resize" ]; then
    [ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run this as root."
    [ -f "$units/dayahead.service" ] || fail "dayahead is not installed, so there is nothing to resize."
    set_memory_limit
    [ -n "$root" ] || { systemctl daemon-reload && systemctl restart dayahead; }
    exit 0
fi

if [ -n "$rollback" ]; then
    [ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run this as root."
    [ -d "$home/previous/units" ] || fail "there is no earlier install to go back to."
    switch_to "$(readlink "$home/previous")"
    [ -n "$root" ] || { systemctl daemon-reload && systemctl restart dayahead; }
    echo "Went back to $(readlink "$home/current"). Do it again to go forward."
    exit 0
fi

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
    fail "$wheels holds no dayahead wheel. Make the folder with: make wheels ARCH=$(uname -m)"

# Each install gets its own environment, so a failed upgrade leaves the old one running.
umask 022
mkdir -p "$home" "$root/etc/dayahead" "$units" "$root/etc/sysusers.d" "$root/usr/local/bin"
environment=$(mktemp -d "$home/env-XXXXXX")
chmod 755 "$environment"
trap 'rm -rf "$environment"' EXIT
"$python" -m venv "$environment"
if [ -n "$wheels" ]; then
    "$environment/bin/pip" install --quiet --no-index --find-links "$wheels" "dayahead[modbus]" ||
        fail "$wheels doesn't suit this machine. Make it with: make wheels ARCH=$(uname -m)" \
            "PYTHON_VERSION=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
else
    "$environment/bin/pip" install --quiet "$here/..[modbus]"
fi
ORT_DISABLE_TELEMETRY=1 "$environment/bin/python" -I -c 'import dayahead.daemon.runner, onnxruntime'
mkdir "$environment/units"
cp "$here"/*.service "$here"/*.timer "$environment/units/"
if [ -n "$root" ]; then
    # Scripts name their interpreter by the path that it has here, and not on the image.
    "$python" - "$environment" "${environment#"$root"}" <<'PYTHON'
import pathlib, sys
built, installed = sys.argv[1:]
for path in [*pathlib.Path(built, "bin").iterdir(), pathlib.Path(built, "pyvenv.cfg")]:
    if path.is_file() and not path.is_symlink():
        path.write_bytes(path.read_bytes().replace(built.encode(), installed.encode()))
PYTHON
    echo "The image needs this Python at the same place: $(readlink -f "$environment/bin/python")"
fi
trap - EXIT
switch_to "$(basename "$environment")"
ln -sfn ../../../opt/dayahead/current/bin/dayahead "$root/usr/local/bin/dayahead"
for old in "$home"/env-*; do
    [ "$old" = "$environment" ] || [ "$(basename "$old")" = "$before" ] || rm -rf "$old"
done

echo 'u dayahead - "dayahead forecaster" /var/lib/dayahead' >"$root/etc/sysusers.d/dayahead.conf"
configured=yes
others=$(find "$root/etc/dayahead/sites" -maxdepth 2 -name '*.toml' 2>/dev/null || true)
if [ ! -e "$root/etc/dayahead/site.toml" ] && { [ -n "$site" ] || [ -z "$others" ]; }; then
    install -m 644 "${site:-$here/site.toml}" "$root/etc/dayahead/site.toml"
    [ -n "$site" ] || configured=no
elif [ -n "$site" ]; then
    echo "Kept the existing /etc/dayahead/site.toml."
fi
set_memory_limit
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
    echo "dayahead is running. Check it with: sudo dayahead status SITE.toml"
else
    echo "Edit /etc/dayahead/site.toml, then run: sudo systemctl enable --now dayahead"
fi
