#!/bin/sh
# lime-config runs this at each of its stages, and commits afterwards.
[ "$ACTION" = configured ] || exit 0

/usr/lib/meshpace/configure

# LibreMesh accepts input from the mesh. The OpenWrt package's rule would only open the uplink.
uci -q delete firewall.meshpace
exit 0
