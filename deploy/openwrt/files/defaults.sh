#!/bin/sh
# shellcheck shell=dash
# Runs after each installation, or at an image's first boot. What the operator has set stays.

# The interfaces that the wireless config names, and those that are up under any name.
mesh_interfaces() {
	local section
	uci -q show wireless | sed -nE "s/^(.*)\.mode='(mesh|adhoc)'$/\1/p" | while read -r section; do
		[ "$(uci -q get "$section.disabled")" = 1 ] || uci -q get "$section.ifname"
	done
	iw dev 2>/dev/null | awk '$1 == "Interface" { name = $2 }
		$1 == "type" && ($2 == "mesh" || $2 == "IBSS") { print name }'
}

if uci -q delete meshpace.main.find_radios; then
	found=$(mesh_interfaces | sort -u)
	if [ -n "$found" ]; then
		uci -q delete 'meshpace.@interface[0]'
		echo "$found" | while read -r device; do
			uci set "meshpace.$(uci add meshpace interface).device=$device"
		done
	fi
	uci commit meshpace
fi

# A mesh interface is often in no zone. The daemon listens on the mesh's interfaces alone.
if [ -f /etc/config/firewall ] && ! uci -q get firewall.meshpace >/dev/null; then
	uci batch <<-EOF
		set firewall.meshpace=rule
		set firewall.meshpace.name=Allow-meshpace
		set firewall.meshpace.src=*
		set firewall.meshpace.proto=udp
		set firewall.meshpace.dest_port=7468
		set firewall.meshpace.target=ACCEPT
		commit firewall
	EOF
	# At a first boot it has not started, and will read the rule then.
	/etc/init.d/firewall reload >/dev/null 2>&1
fi
exit 0
