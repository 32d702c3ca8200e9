#!/bin/sh
# Prints the status that the daemon last wrote, as JSON. Fails if none is running, or it has hung.

STATUS=/var/run/tvss/status.json
STALE_SECONDS=10

[ -f "$STATUS" ] && [ ! -L "$STATUS" ] || exit 1
age=$(($(date +%s) - $(date -r "$STATUS" +%s)))
[ "${age#-}" -le $STALE_SECONDS ] && cat "$STATUS"
