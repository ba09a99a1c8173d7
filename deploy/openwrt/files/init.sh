#!/bin/sh /etc/rc.common
# shellcheck shell=dash disable=SC2034 # rc.common reads the variables.
# Turns /etc/config/meshpace into TOML, and runs the daemon under procd.

START=95
STOP=10
USE_PROCD=1

CONFIG=/var/etc/meshpace.toml

# Prints the options of a section that are set: options KIND SECTION NAME...
options() {
	local kind="$1" section="$2" name value
	shift 2
	for name in "$@"; do
		config_get value "$section" "$name"
		[ -n "$value" ] || continue
		case "$kind:$value" in
		flag:1 | flag:on | flag:yes | flag:true | flag:enabled) value=true ;;
		flag:0 | flag:off | flag:no | flag:false | flag:disabled) value=false ;;
		# Anything else goes in quotes, and the daemon says if that is wrong.
		text:* | flag:* | *:*[!0-9.]*) value="\"$(printf %s "$value" | sed 's/[\\"]/\\&/g')\"" ;;
		esac
		printf '%s = %s\n' "$name" "$value"
	done
}

raw_line() {
	printf '%s\n' "$1"
}

settings() {
	options flag "$1" gateway observe open replace_qdisc
	options text "$1" policy preset utility key_file ingress coordinator
	options number "$1" alpha slot_ms queue_target_ms
	options flag "$1" lanes ack_filter rts limits | sed 's/^/layers./'
	config_list_foreach "$1" toml raw_line
}

node() {
	echo '[[node]]'
	options text "$1" address min_rate max_rate
	options number "$1" weight
}

interface() {
	local device
	device=$(options text "$1" device)
	printf '[interface.%s]\n' "${device#device = }"
	settings "$1"
}

# A config that is refused leaves the last good one in place.
write_config() {
	mkdir -p "${CONFIG%/*}"
	{
		options text main metrics
		settings main
		config_foreach node node
		config_foreach interface interface
	} >"$CONFIG.new"
	meshpace check-config "$CONFIG.new" >/dev/null && mv "$CONFIG.new" "$CONFIG"
}

start_service() {
	local enabled
	config_load meshpace
	config_get_bool enabled main enabled 0
	[ "$enabled" = 1 ] || return 0
	write_config || [ -f "$CONFIG" ] || return 1
	# The daemon's notes must go at a reboot, and OpenWrt 24.10 has no /run in memory.
	[ -e /run ] || ln -s /var/run /run

	procd_open_instance
	procd_set_param command /usr/bin/meshpace run --config "$CONFIG"
	procd_set_param stderr 1
	# Again after 5 s, however often it fails.
	procd_set_param respawn 3600 5 0
	procd_close_instance
}

reload_service() {
	local was_running=0
	procd_running meshpace && was_running=1
	start
	[ "$was_running" = 0 ] || procd_send_signal meshpace
}

service_stopped() {
	meshpace detach
}

service_triggers() {
	procd_add_reload_trigger meshpace
}
