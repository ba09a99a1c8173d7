#!/bin/sh
# Follows the radios' modes, which the node's owner can change at any time.
case "$INTERFACE" in
wifi*) ;;
*) exit 0 ;;
esac

# A mesh access point or station is in the network "wifi", which is the bridge br-wifi.
/usr/lib/meshpace/configure wifi

# The flash is written only when something has changed.
[ -n "$(uci changes meshpace)" ] || exit 0
uci commit meshpace
! /etc/init.d/meshpace enabled || /etc/init.d/meshpace reload
