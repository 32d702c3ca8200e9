#!/bin/sh
# keep-gpsd PORT [SOURCE...]
# Runs gpsd on every USB receiver that is plugged in, and on each SOURCE: another device, or a URL that gpsd
# takes. gpsd itself never finds a receiver that comes late, nor takes back one that has been away, so it is
# started again whenever the devices change. It may write to none of them. The variables are for tests.

port=$1
shift
: "${TVSS_DEV:=/dev}" "${TVSS_SYS:=/sys}" "${TVSS_RUN:=/var/run}" "${TVSS_PAUSE:=2}"
HEARD=$TVSS_RUN/tvss-gpsd # PORT.INODE.tried and PORT.INODE.receiver, for each port that is plugged in

# gpsd would take the answers from a modem's port, and with them the uplink.
is_modem() {
	link=$TVSS_SYS/class/tty/${1##*/}/device
	case $(readlink "$link/driver") in
	*/option* | */qcserial | */sierra) return 0 ;;
	esac
	for network in "$link"/../*:*/net; do
		[ -d "$network" ] && return 0
	done
	return 1
}

# A device that was pulled out and put back between two looks has the same name, but a new inode.
mark_of() {
	# shellcheck disable=SC2012,SC2046 # BusyBox has no stat here
	set -- "${1##*/}" $(ls -di "$1" 2>/dev/null)
	echo "$HEARD/$1.$2"
}

# gpsd holds every port that it is given, so it gets only those on which a receiver has been heard.
listen_to_new_ports() {
	for mark in "$HEARD"/*; do
		name=${mark##*/}
		[ "$(mark_of "$TVSS_DEV/${name%%.*}")" = "${mark%.*}" ] || rm -f "$mark"
	done
	for device in "$TVSS_DEV"/ttyACM* "$TVSS_DEV"/ttyUSB*; do
		[ -c "$device" ] || continue
		mark=$(mark_of "$device")
		if [ -e "$mark.tried" ] || [ -e "$mark.receiver" ] || is_modem "$device"; then continue; fi
		: >"$mark.tried"
		python3 "${0%/*}/is-receiver.py" "$device" && : >"$mark.receiver" &
	done
}

sources() {
	{
		for source in "$@"; do
			case $source in
			*://*) echo "$source" ;;
			"$TVSS_DEV/ttyUSB0") ;; # OpenWrt's config comes with this name, so it is nobody's choice
			*) [ -c "$source" ] && echo "$source" ;;
			esac
		done
		for source in "$TVSS_DEV"/ttyACM* "$TVSS_DEV"/ttyUSB*; do
			[ -c "$source" ] && [ -e "$(mark_of "$source").receiver" ] && echo "$source"
		done
	} | sort -u
}

stop_gpsd() {
	[ -n "$gpsd" ] || return 0
	kill "$gpsd" 2>/dev/null
	wait "$gpsd"
}

gpsd='' running=''
mkdir -p "$HEARD" && rm -f "$HEARD"/*.tried
trap 'stop_gpsd; exit 0' TERM INT
while :; do
	listen_to_new_ports
	present=$(sources "$@")
	# shellcheck disable=SC2086 # one word for each source
	state="$present $([ -z "$present" ] || ls -di $present 2>/dev/null)"
	if [ "$state" != "$running" ] || ! kill -0 "$gpsd" 2>/dev/null; then
		stop_gpsd
		# With a control socket it runs even with no receiver, and can say so.
		# shellcheck disable=SC2086
		gpsd -N -n -b -S "$port" -F "$TVSS_RUN/tvss-gpsd.sock" $present &
		gpsd=$! running=$state
	fi
	sleep "$TVSS_PAUSE" &
	wait $!
done
