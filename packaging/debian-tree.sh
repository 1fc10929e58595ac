#!/bin/sh
# Unpacks packages of Debian 13, and all that they depend on, into a folder. It needs no root and runs
# no package's scripts. The folder appears only when it is complete, and a second call with the same
# packages does nothing.
#
# Usage: debian-tree.sh ARCHITECTURE FOLDER PACKAGE...    such as riscv64, or host for this machine's
#
# DEBIAN_MIRROR    the archive's address; unset, the Debian mirror that this machine's apt uses
# DEBIAN_KEYRING   the file with the archive's keys; unset, that of debian-archive-keyring
set -eu

fatal() {
    echo "fatal: $*" >&2
    exit 1
}

# Until apt has fetched its lists, only the form of an address tells Debian's archive from others.
# shellcheck disable=SC2016 # For apt-get.
own_mirror() {
    {
        apt-get indextargets --format '$(REPO_URI)' 'Label: Debian'
        apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep '/debian/$'
    } 2>/dev/null | head -n 1
}

# mmdebstrap does not read the machine's apt.conf.
use_own_proxy() {
    eval "$(apt-config shell http_proxy Acquire::http::Proxy https_proxy Acquire::https::Proxy)"
    export http_proxy https_proxy
}

[ $# -ge 3 ] || fatal "usage: $0 ARCHITECTURE FOLDER PACKAGE..."
architecture=$1 tree=${2%/}
shift 2
contents="trixie $architecture $*"
if [ -e "$tree" ]; then
    [ -f "$tree/.contents" ] || fatal "$tree was not made by $0; delete it, or name another folder"
    [ "$(cat "$tree/.contents")" != "$contents" ] || exit 0
fi

command -v mmdebstrap >/dev/null || fatal "mmdebstrap is missing. Install the package of that name.
Without root: apt-get download mmdebstrap, unpack it with dpkg -x, and add its usr/bin to PATH."
new_keys="Install or upgrade the package debian-archive-keyring. Without root, or if your
distribution's is older than Debian 13: unpack Debian's own with dpkg -x, and set DEBIAN_KEYRING to
its usr/share/keyrings/debian-archive-keyring.gpg."
keyring=${DEBIAN_KEYRING:-/usr/share/keyrings/debian-archive-keyring.gpg}
[ -r "$keyring" ] || fatal "Debian's keys are not in $keyring.
$new_keys"
mirror=${DEBIAN_MIRROR:-$(own_mirror)}
[ -n "$mirror" ] ||
    echo "note: apt has no Debian mirror here, so mmdebstrap chooses; DEBIAN_MIRROR names one." >&2
[ "$architecture" != host ] || architecture=$(dpkg --print-architecture)
mode=$([ "$(id -u)" = 0 ] && echo root || echo chrootless)
use_own_proxy

mkdir -p "$(dirname "$tree")"
new=$(mktemp -d "$tree.XXXXXX")
trap 'rm -rf --one-file-system "$new"' EXIT
trap 'exit 1' HUP INT TERM
chmod 755 "$new" # As root, apt downloads under another user.
echo "Unpacking Debian 13 for $architecture into $tree" >&2
mmdebstrap --mode="$mode" --variant=extract --architectures="$architecture" \
    --keyring="$(realpath "$keyring")" --include="$(echo "$*" | tr ' ' ,)" \
    trixie "$new/tree" ${mirror:+"$mirror"} ||
    fatal "mmdebstrap failed. If it could not reach the archive, set DEBIAN_MIRROR to a Debian mirror.
If it says NO_PUBKEY or 'not signed', $keyring lacks Debian 13's keys.
$new_keys"
echo "$contents" >"$new/tree/.contents"
[ ! -e "$tree" ] || mv "$tree" "$new/old"
mv -T "$new/tree" "$tree"
