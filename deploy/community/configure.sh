#!/bin/sh
# shellcheck shell=dash
# Fits /etc/config/meshpace to the radios that the firmware has set up. The caller commits.
# usage: configure [NETWORK], where access points and stations of NETWORK are mesh radios too.

# The names of a config's sections of one type.
sections() {
	uci -q -X show "$1" | sed -n "s/^\($1\.[^.=]*\)=$2\$/\1/p"
}

is_mesh() {
	case "$(uci -q get "$1.mode")" in
	mesh | adhoc) ;;
	*) [ -n "$2" ] && [ "$(uci -q get "$1.network")" = "$2" ] ;;
	esac
}

is_off() {
	[ "$(uci -q get "$1.disabled")" = 1 ]
}

radios=$(for section in $(sections wireless wifi-iface); do
	is_off "$section" || is_off "wireless.$(uci -q get "$section.device")" && continue
	is_mesh "$section" "$1" && uci -q get "$section.ifname"
done)
# The daemon needs one name, and idles while no such interface exists.
radios=${radios:-mesh0}

# A radio that stays keeps the options that its owner gave it.
for section in $(sections meshpace interface); do
	device=$(uci -q get "$section.device")
	if echo "$radios" | grep -qxF -e "${device:-/}"; then
		radios=$(echo "$radios" | grep -vxF -e "$device")
	else
		uci delete "$section"
	fi
done
for device in $radios; do
	uci set "meshpace.$(uci add meshpace interface).device=$device"
done

# So does a node whose owner has changed one of the package's settings.
while read -r setting; do
	uci -q get "${setting%%=*}" >/dev/null || uci set "$setting"
done <"${0%/*}/settings.uci"
