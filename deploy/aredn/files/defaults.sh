#!/bin/sh
# Runs once after the OpenWrt package's defaults, whose firewall rule also opens the uplink.
if uci -q delete firewall.meshpace; then
	uci commit firewall
	/etc/init.d/firewall reload >/dev/null 2>&1
fi
exit 0
