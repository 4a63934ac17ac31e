#!/bin/sh
# Nothing is started or restarted. A new server needs its myid first, and an
# ensemble must be restarted one member at a time.
set -e
[ ! -d /run/systemd/system ] || systemctl daemon-reload
