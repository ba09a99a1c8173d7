# shellcheck shell=dash
# Stands in for OpenWrt's uci and its shell functions. A config is kept as lines of
# `FILE.SECTION=TYPE` and `FILE.SECTION.OPTION=VALUE`, and a change counts at once.

# Turns a file in UCI's own format into such lines: uci_import NAME <FILE
uci_import() {
	tr -d "'" | awk -v file="$1" '
		$1 == "config" { section = file "." ($3 ? $3 : "cfg" NR); print section "=" $2 }
		$1 == "option" { print section "." $2 "=" $3 }' >"/etc/config/$1"
}

uci() {
	[ "$1" != -q ] || shift
	local key="${2%%=*}" file="/etc/config/${2%%.*}" line
	case "$key" in
	*.@*'[0]')
		line=${key#*@}
		key=$(sed -n "s/=${line%???}\$//p" "$file" | head -n 1)
		;;
	esac
	case "$1" in
	show) cat "$file" 2>/dev/null ;;
	get) sed -n "s/^$key=//p" "$file" | grep . ;;
	set) sed -i "/^$key=/d" "$file" && echo "$2" >>"$file" ;;
	delete) grep -q "^$key=" "$file" && sed -i "/^${key}[.=]/d" "$file" ;;
	add) line=new$(wc -l <"$file") && uci set "$2.$line=$3" && echo "$line" ;;
	batch) while read -r line key; do uci "$line" "$key"; done ;;
	commit) [ -e "$file" ] ;;
	*) return 1 ;;
	esac
}

config_load() { loaded=$1; }
config_get() { eval "$1=\$(uci get $loaded.$2.$3)"; }
config_get_bool() { config_get "$@"; }
config_list_foreach() { :; }

config_foreach() {
	sed -n "s/^$loaded\.\([^.]*\)=$2\$/\1/p" "/etc/config/$loaded" | while read -r section; do
		"$1" "$section"
	done
}
