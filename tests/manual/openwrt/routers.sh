# shellcheck shell=dash
# Makes two of the lab's nodes look like OpenWrt routers, each with files of its own.
set -e

mv /bin/meshpace /openwrt/meshpace
mkdir -p /etc /usr/bin
for router in gateway member; do
	mkdir -p "/routers/$router/etc/config" "/routers/$router/usr/bin" "/routers/$router/var" "/routers/$router/run"
	touch "/routers/$router/etc/config/firewall"
done
ip -n gateway route add default dev wire0

# Types a command on a router: on ROUTER COMMAND
on() {
	# shellcheck disable=SC2016 # The inner shell expands them.
	ip netns exec "$1" busybox ash -c '
		for folder in etc usr/bin var run; do mount --bind "/routers/$0/$folder" "/$folder"; done
		PATH=/usr/bin:$PATH
		. /openwrt/uci.sh
		. /openwrt/system.sh
		eval "$1"' "$@"
}

nothing_is_left() {
	for router in gateway member; do
		on "$router" '! pidof meshpace && ! which meshpace && ! uci -q get firewall.meshpace'
		on "$router" '! tc qdisc show dev mesh0 | grep -E "fq |clsact" && [ ! -e /etc/meshpace ]'
	done
}
