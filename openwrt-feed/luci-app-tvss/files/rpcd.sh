#!/bin/sh
# The ubus object luci.tvss. rpcd runs this as root, with a call's arguments on standard input.
# The pages poll only `status` and `result`, which start no Python.

JOBS=/var/run/luci-tvss
FAULTS=/var/run/tvss.faults
TVSS=/usr/bin/tvss

# Standard input as a JSON array of its lines.
lines() {
	printf '['
	sed 's/[\\"]/\\&/g; s/[[:cntrl:]]/ /g; s/.*/"&"/; $!s/$/,/'
	printf ']'
}

argument() {
	jsonfilter -s "$arguments" -e "@.$1"
}

# each_service ACTION: for those that the owner has not disabled.
each_service() {
	for service in /etc/init.d/tvss-[ro][sb]u; do
		if [ -x "$service" ] && "$service" enabled; then "$service" "$1"; fi
	done >/dev/null 2>&1
}

faults() {
	set -- /etc/init.d/tvss-[ro][sb]u
	if [ -e "$1" ]; then
		cat "$FAULTS" 2>/dev/null
	else
		echo "no role is installed: install tvss-rsu or tvss-obu under System > Software"
	fi
}

# start_job NAME: runs that function in the background, since a dead network outlasts LuCI's timeout.
start_job() {
	umask 077
	mkdir -p "$JOBS"
	exec 9>"$JOBS/$1.lock"
	if ! flock -n 9; then
		echo '{"started": false}'
		return
	fi
	rm -f "$JOBS/$1"
	run_job "$1" </dev/null >/dev/null 2>&1 &
	echo '{"started": true}'
}

run_job() {
	umask 022
	ok=true
	output=$("$1" 2>&1 9>&-) || ok=false
	printf '{"done": true, "ok": %s, "output": %s}\n' $ok "$(printf '%s\n' "$output" | lines)" >"$JOBS/$1.new"
	mv "$JOBS/$1.new" "$JOBS/$1"
}

doctor() {
	"$TVSS" doctor --json
}

# A running daemon holds the state folder, and one that waited for its certificate must start.
enrol() {
	each_service stop
	set -- --ca="$(argument ca)" --pin="$(argument pin)"
	"$TVSS" enrol online "$@" --code="$(argument code)"
	status=$?
	if [ $status = 0 ] && [ "$(/usr/libexec/tvss/settings /etc/config/tvss main.role)" = obu ]; then
		"$TVSS" tokens online "$@" || echo "the vehicle will ask for tokens through the first RSU that it meets"
	fi
	each_service start
	return $status
}

case $1/$2 in
list/)
	echo '{"status": {}, "doctor": {}, "enrol": {"ca": "", "pin": "", "code": ""}, "result": {"job": ""},
		"options": {}, "check": {"config": ""}}'
	;;
call/status)
	printf '{"daemon": %s, "faults": %s}\n' "$(/usr/libexec/tvss/last-status | lines)" "$(faults | lines)"
	;;
call/doctor | call/enrol)
	arguments=$(cat)
	start_job "$2"
	;;
call/result)
	arguments=$(cat)
	job=$(argument job)
	case $job in doctor | enrol) cat "$JOBS/$job" 2>/dev/null && exit ;; esac
	echo '{"done": false}'
	;;
call/options | call/check)
	exec /usr/libexec/tvss/form "$2"
	;;
esac
