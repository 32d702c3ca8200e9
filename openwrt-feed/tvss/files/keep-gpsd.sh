#!/bin/sh
# keep-gpsd PORT [SOURCE...]
# Runs gpsd on every USB receiver that is plugged in, and on each SOURCE: another device, or a URL that gpsd
# takes. gpsd itself never finds a receiver that comes late, nor takes back one that has been away, so it is
# started again whenever the devices change. The variables are for tests.

port=$1
shift
: "${TVSS_DEV:=/dev}" "${TVSS_SYS:=/sys}" "${TVSS_RUN:=/var/run}" "${TVSS_PAUSE:=2}"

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

sources() {
	{
		for source in "$@"; do
			case $source in
			*://*) echo "$source" ;;
			*) [ -c "$source" ] && echo "$source" ;;
			esac
		done
		for source in "$TVSS_DEV"/ttyACM* "$TVSS_DEV"/ttyUSB*; do
			[ -c "$source" ] && ! is_modem "$source" && echo "$source"
		done
	} | sort -u
}

stop_gpsd() {
	[ -n "$gpsd" ] || return 0
	kill "$gpsd" 2>/dev/null
	wait "$gpsd"
}

gpsd='' running=''
trap 'stop_gpsd; exit 0' TERM INT
while :; do
	present=$(sources "$@")
	# A receiver that was pulled out and put back between two looks has the same name, but a new inode.
	# shellcheck disable=SC2086 # one word for each source
	state="$present $([ -z "$present" ] || ls -di $present 2>/dev/null)"
	if [ "$state" != "$running" ] || ! kill -0 "$gpsd" 2>/dev/null; then
		stop_gpsd
		# With a control socket it runs even with no receiver, and can say so.
		# shellcheck disable=SC2086
		gpsd -N -n -S "$port" -F "$TVSS_RUN/tvss-gpsd.sock" $present &
		gpsd=$! running=$state
	fi
	sleep "$TVSS_PAUSE" &
	wait $!
done
