#!/bin/sh
# Runs a command where the host's name means 127.0.0.1, as Slurm's daemons listen on that name's
# address. If it means something else here, the command gets a host name of its own.
set -eu
if [ "$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}')" = 127.0.0.1 ]; then
    exec "$@"
fi
if [ "$(id -u)" = 0 ]; then
    exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@"
fi
echo "$0: this host's name is not 127.0.0.1; run as root, which can give the test its own" >&2
exit 1
