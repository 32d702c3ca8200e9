#!/bin/sh
# The ubus object luci.tvss. rpcd runs this as root, with a call's arguments on standard input.
# The calls that the pages poll start no Python while nothing changes.

CONFIG=/etc/config/tvss
JOBS=/var/run/luci-tvss
CARRIED=/var/run/luci-tvss.carried # a credential or a grant, which is too long for ubus
FAULTS=/var/run/tvss.faults
LAST_ERROR=/var/run/tvss/status.json.error
TVSS=/usr/bin/tvss
PARTLY=3 # a job's exit status when the box was enrolled, and got no tokens
WOULD_REPLACE=4
LINK_TEST_SECONDS=120
LINK_STALE_SECONDS=5

# Standard input as a JSON array of its lines.
lines() {
	printf '['
	sed 's/[\\"]/\\&/g; s/[[:cntrl:]]/ /g; s/.*/"&"/; $!s/$/,/'
	printf ']'
}

argument() {
	jsonfilter -s "$arguments" -e "@.$1"
}

roles() {
	for role in rsu obu; do
		[ ! -e "/etc/init.d/tvss-$role" ] || echo "$role"
	done
}

# The roles whose service was started and not stopped since, whether or not its daemon could run.
started_roles() {
	for role in $(roles); do
		[ ! -e "/var/run/tvss-$role.started" ] || echo "$role"
	done
}

# tell_services ACTION ROLE...
tell_services() {
	action=$1
	shift
	for role in "$@"; do
		"/etc/init.d/tvss-$role" "$action"
	done >/dev/null 2>&1
}

faults() {
	[ -n "$(roles)" ] || echo "no role is installed: install tvss-rsu or tvss-obu under System > Software"
	# shellcheck disable=SC2034 # service.sh reads ROLE
	for ROLE in $(roles); do
		# shellcheck source=/dev/null
		[ -n "$daemon" ] || (. /usr/libexec/tvss/service.sh && assess_again_if_changed)
	done
	cat "$FAULTS" 2>/dev/null
}

# The daemon owns the folder, so it must not be able to point us at another file.
last_error() {
	[ -z "$daemon" ] || return 0
	if [ -f "$LAST_ERROR" ] && [ ! -L "$LAST_ERROR" ]; then
		head -c 2000 "$LAST_ERROR"
		return
	fi
	for role in $(started_roles); do
		jsonfilter -s "$(ubus call service list "{\"name\": \"tvss-$role\"}")" -e '@.*.instances.daemon.exit_code'
	done 2>/dev/null | sed 's/.*/it ended with status &, and Status > System Log may say why/'
}

status() {
	daemon=$(/usr/libexec/tvss/last-status)
	printf '{"daemon": %s, "faults": %s, "started": %s, "error": %s}\n' "$(printf %s "$daemon" | lines)" \
		"$(faults | lines)" "$(started_roles | lines)" "$(last_error | lines)"
}

# in_background NAME COMMAND...: fails if the last of that name is still running.
in_background() {
	mkdir -p "$JOBS" && chmod 700 "$JOBS"
	exec 9>"$JOBS/$1.lock"
	flock -n 9 || return 1
	shift
	"$@" </dev/null >/dev/null 2>&1 &
}

# start_job NAME: runs that function, since a dead network outlasts LuCI's timeout. The page gives the job an
# id, by which it can learn the outcome even if the answer to this call is lost.
start_job() {
	id=$(argument id | tr -cd 0-9)
	started=true
	in_background "$1" run_job "$1" || started=false
	echo "{\"started\": $started}"
}

run_job() {
	note() {
		printf '{"id": "%s", %s}\n' "$id" "$2" >"$JOBS/$1.new" && mv "$JOBS/$1.new" "$JOBS/$1"
	}
	note "$1" '"done": false'
	output=$("$1" 2>&1 9>&-)
	note "$1" "\"done\": true, \"status\": $?, \"output\": $(printf '%s\n' "$output" | lines)"
}

doctor() {
	"$TVSS" doctor --json
}

restart() {
	# shellcheck disable=SC2046 # one word for each role
	tell_services restart $(roles)
}

enrol() {
	set -- --ca="$(argument ca)" --pin="$(argument pin)"
	case $(argument step) in
	request) "$TVSS" enrol request ;;
	credential) with_carried take_identity install ;;
	token-request) "$TVSS" tokens request ;;
	grant) with_carried "$TVSS" tokens install ;;
	tokens) "$TVSS" tokens online "$@" ;;
	online)
		take_identity online "$@" --code="$(argument code)" || return
		[ "$(/usr/libexec/tvss/settings $CONFIG main.role)" != obu ] || "$TVSS" tokens online "$@" || return $PARTLY
		;;
	esac
}

# It stays only while the page asks whether to replace the box's identity.
with_carried() {
	"$@" "$CARRIED"
	outcome=$?
	[ $outcome = $WOULD_REPLACE ] || rm -f "$CARRIED"
	return $outcome
}

# A running daemon holds the state folder, and one that waited for its certificate must start. One that the
# owner has stopped stays stopped.
take_identity() {
	held=$(/usr/libexec/tvss/ask identity $CONFIG | sed -n 's/.*"number\\": \([0-9]*\).*/\1/p')
	[ -z "$held" ] || [ "$held" = "$(argument replace)" ] || return $WOULD_REPLACE
	paused=$(started_roles)
	# shellcheck disable=SC2086 # one word for each role
	tell_services stop $paused
	"$TVSS" enrol "$@"
	outcome=$?
	# shellcheck disable=SC2086
	tell_services start $paused
	return $outcome
}

# The test ends by itself, and the next poll starts it again. So it runs only while someone watches.
watch_the_link() {
	"$TVSS" link --json --seconds $LINK_TEST_SECONDS 2>&1 9>&- | while IFS= read -r line; do
		printf '%s\n' "$line" >"$JOBS/link.new" && mv "$JOBS/link.new" "$JOBS/link"
	done
}

link() {
	age=$(($(date +%s) - $(date -r "$JOBS/link" +%s 2>/dev/null || echo 0)))
	printf '{"lines": %s}\n' "$({ [ "${age#-}" -gt $LINK_STALE_SECONDS ] || cat "$JOBS/link"; } | lines)"
	in_background link watch_the_link || true
}

case $1/$2 in
list/)
	echo '{"status": {}, "link": {}, "options": {}, "identity": {}, "check": {"config": ""},
		"doctor": {"id": ""}, "restart": {"id": ""}, "result": {"job": ""},
		"enrol": {"id": "", "step": "", "ca": "", "pin": "", "code": "", "replace": ""}}'
	;;
call/status | call/link)
	"$2"
	;;
call/doctor | call/enrol | call/restart)
	arguments=$(cat)
	start_job "$2"
	;;
call/result)
	arguments=$(cat)
	job=$(argument job)
	case $job in doctor | enrol | restart) cat "$JOBS/$job" 2>/dev/null && exit ;; esac
	echo '{"done": false}'
	;;
call/options | call/identity | call/check)
	exec /usr/libexec/tvss/ask "$2" $CONFIG
	;;
esac
