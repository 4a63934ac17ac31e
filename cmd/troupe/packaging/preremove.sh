#!/bin/sh
# dpkg says "remove" and rpm says 0, unless this is an upgrade. The data and the
# user that owns it stay.
set -e
case "$1" in
remove | 0) [ ! -d /run/systemd/system ] || systemctl disable --now troupe.service ;;
esac
