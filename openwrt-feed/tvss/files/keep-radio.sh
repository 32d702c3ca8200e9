#!/bin/sh
# keep-radio CONFIG SECTION INTERFACE: sets a radio up again whenever it has gone, come back or left
# its channel. The daemon has no right to. An OCB link has carrier only while it is joined.

FIRST_PAUSE=5
LONGEST_PAUSE=80
OUTPUT=/var/run/tvss-$2.output

# A shell runs no trap while a command is in the foreground, and procd signals only the shell.
interruptibly() {
	"$@" >"$OUTPUT" 2>&1 &
	wait $!
}

finish() {
	kill $! 2>/dev/null
	wait
	rm -f "$OUTPUT"
	exit 0
}

trap finish TERM
pause=$FIRST_PAUSE
last_fault=
while interruptibly sleep "$pause"; do
	if grep -qsx 1 "/sys/class/net/$3/carrier"; then
		pause=$FIRST_PAUSE
		last_fault=
		continue
	fi
	if interruptibly /usr/bin/tvss radio up --config "$1" --section "$2"; then
		logger -p daemon.notice -t tvss-radio -- "$3 is set up again"
	else
		fault=$(cat "$OUTPUT")
		[ "$fault" = "$last_fault" ] || logger -p daemon.err -t tvss-radio -- "$fault"
		last_fault=$fault
		interruptibly /usr/bin/tvss radio down --config "$1" --section "$2"
	fi
	[ "$pause" -ge "$LONGEST_PAUSE" ] || pause=$((pause * 2))
done
