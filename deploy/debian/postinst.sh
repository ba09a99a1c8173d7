#!/bin/sh
# The service is not enabled here, as it needs an interface in its config first.
set -e
if [ "$1" = configure ] && [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload || true
    systemctl try-restart meshpace.service || true
fi
