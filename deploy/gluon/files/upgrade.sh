#!/bin/sh
# gluon-reconfigure runs this after it has set up the radios and the zones, and commits afterwards.
set -e

/usr/lib/meshpace/configure

# It replaces the OpenWrt package's rule, which also opens the uplink.
uci -q delete firewall.meshpace || true
uci batch </usr/lib/meshpace/firewall.uci
