#!/bin/sh
# Runs a tool that knows RVA23: qemu-user 10 or later, or binutils 2.44 or later. It is the host's
# own if that is new enough, and otherwise Debian 13's, from a tree that --install unpacks.
#
# Usage: oracle.sh TOOL [ARGUMENT]...    such as qemu-riscv64 or riscv64-linux-gnu-objdump
#        oracle.sh --check | --install
set -eu

tree=${SIM_SAMPLE_ORACLES:-${XDG_CACHE_HOME:-${HOME-}/.cache}/sim-sample/debian-13}

host_is_new() {
    qemu-riscv64 -cpu help 2>/dev/null | grep -q rva23u64 &&
        riscv64-linux-gnu-as -march=help 2>/dev/null | grep -q zcmop
}

install_tree() {
    "$(dirname "$0")/../../packaging/debian-tree.sh" host "$tree" \
        qemu-user binutils-riscv64-linux-gnu
    find "$tree/usr/bin" -name 'qemu-*' ! -name qemu-riscv64 -delete
}

case $1 in
--check) [ -x "$tree/usr/bin/qemu-riscv64" ] || host_is_new ;;
--install) install_tree ;;
*)
    tool=$tree/usr/bin/$1
    if [ ! -x "$tool" ]; then
        host_is_new || { echo "$0: no $1 knows RVA23; run ./configure --only-test-deps" >&2; exit 1; }
        exec "$@"
    fi
    shift
    case $tool in */qemu-riscv64) exec "$tool" "$@" ;; esac # It is static.
    loader=$(find "$tree"/usr/lib/*-linux-gnu*/ -maxdepth 1 -name 'ld-linux*.so.*' | head -n 1)
    exec "$loader" --library-path "$(dirname "$loader")" "$tool" "$@"
    ;;
esac
