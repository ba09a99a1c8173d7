#!/bin/sh
# Closes the port that the package opened, unless a new version follows.
[ -z "$IPKG_INSTROOT" ] && [ "$PKG_UPGRADE" != 1 ] || exit 0
if uci -q delete firewall.meshpace; then
	uci commit firewall
	/etc/init.d/firewall reload >/dev/null 2>&1
fi
exit 0
