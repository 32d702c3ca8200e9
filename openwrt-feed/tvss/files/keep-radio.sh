#!/bin/sh
# keep-radio CONFIG INTERFACE: sets the radio up again whenever it has gone, come back or left
# its channel. The daemon has no right to. An OCB link has carrier only while it is joined.

FIRST_PAUSE=5
LONGEST_PAUSE=80

trap 'exit 0' TERM
pause=$FIRST_PAUSE
last_fault=
while :; do
	sleep "$pause" &
	wait $! || exit 1
	if grep -qsx 1 "/sys/class/net/$2/carrier"; then
		pause=$FIRST_PAUSE
		last_fault=
		continue
	fi
	if fault=$(/usr/bin/tvss radio up --config "$1" 2>&1); then
		echo "$2 is set up again" >&2
	else
		/usr/bin/tvss radio down --config "$1" >/dev/null 2>&1
		[ "$fault" = "$last_fault" ] || printf '%s\n' "$fault" >&2
		last_fault=$fault
	fi
	[ "$pause" -ge "$LONGEST_PAUSE" ] || pause=$((pause * 2))
done
