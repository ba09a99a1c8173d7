#!/bin/sh
# As much of OpenWrt's uci as the packages use, over $STORE: one `path=value` a line.

without() {
	awk -F= -v path="$1" -v below="$2" '$1 != path && !(below && index($1, path ".") == 1)' "$STORE" >"$STORE.new"
	mv "$STORE.new" "$STORE"
}

while [ "${1#-}" != "$1" ]; do shift; done
case "$1" in
show) grep "^$2\." "$STORE" ;;
get) awk -F= -v path="$2" '$1 == path { print $2; found = 1 } END { exit !found }' "$STORE" ;;
set) without "${2%%=*}" && echo "$2" | tee -a "$STORE" >>"$STORE.changes" ;;
delete) "$0" get "$2" >/dev/null && without "$2" 1 && echo "-$2" >>"$STORE.changes" ;;
add) "$0" set "$2.cfg$$=$3" && echo "cfg$$" ;;
batch) while read -r command argument; do "$0" "$command" "$argument"; done ;;
changes) grep -s "^-\?$2\." "$STORE.changes" ;;
commit) rm "$STORE.changes" ;;
*) exit 2 ;;
esac
