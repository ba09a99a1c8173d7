# shellcheck shell=dash disable=SC1091 # The package's scripts are checked by themselves.
# Stands in for opkg, service, procd and scp. The scripts that they run are the package's own.

# How long a reader takes before typing the next command.
PAUSE=3

opkg() {
	case "$1 $2" in
	'update ') ;;
	'install /tmp/meshpace_'*.ipk)
		mkdir /etc/meshpace /etc/init.d
		ln -s /openwrt/meshpace /usr/bin/meshpace
		cp /openwrt/init.sh /etc/init.d/meshpace
		uci_import meshpace </openwrt/uci.conf
		(. /openwrt/defaults.sh) && service meshpace start
		;;
	'remove meshpace')
		service meshpace stop && rm /usr/bin/meshpace /etc/init.d/meshpace && (. /openwrt/postrm.sh)
		;;
	*) return 1 ;;
	esac
}

service() (
	# shellcheck disable=SC1090
	. "/etc/init.d/$1"
	case "$2" in
	start) start && sleep $PAUSE ;;
	reload) reload_service && sleep $PAUSE ;;
	stop) procd_kill && service_stopped ;;
	*) return 1 ;;
	esac
)

start() { start_service; }
procd_open_instance() { :; }
procd_set_param() { [ "$1" != command ] || { shift && instance=$*; }; }
procd_running() { [ -e /var/pid ]; }
procd_send_signal() { kill -HUP "$(cat /var/pid)"; }

procd_close_instance() {
	procd_running && return
	$instance >>"/out/$0.log" 2>&1 &
	echo $! >/var/pid
}

procd_kill() {
	procd_running || return 0
	kill "$(cat /var/pid)" && rm /var/pid && sleep 1
}

# The lab gives the member this address.
scp() { cp -p "$1" "/routers/member${2#root@10.0.0.2:}"; }
