# shellcheck shell=sh
# Stands in for OpenWrt's /etc/rc.common and procd: it runs what an init script declares, as the user
# and with the capabilities that it declares. It has no jail, and respawns nothing.

procd_open_instance() {
	pidfile='' command='' user='' group='' held='' flags=''
}

procd_set_param() {
	case $1 in
	command) shift && command=$* ;;
	user) user=$2 ;;
	group) group=$2 ;;
	capabilities) held=$(grep '"ambient"' "$2" | grep -o 'CAP_[A-Z_]*' | sed 's/CAP_/,+/' | tr -d '\n') ;;
	pidfile) pidfile=$2 ;;
	no_new_privs) flags=--no-new-privs ;;
	esac
}

procd_close_instance() {
	if [ -n "$user" ]; then
		held=$(echo "-all$held" | tr '[:upper:]' '[:lower:]')
		flags="$flags --bounding-set=$held --inh-caps=$held --ambient-caps=$held"
		command="/usr/bin/setpriv --reuid=$user --regid=$group --clear-groups $flags $command"
	fi
	setsid sh -c "exec $command" >>/var/run/log 2>&1 &
	echo $! >"$pidfile"
}

procd_add_jail() {
	:
}

# shellcheck source=/dev/null
. "$1"
case $2 in
start)
	start_service
	status=$?
	service_started
	exit $status
	;;
stop)
	stop_service
	for file in /var/run/tvss-*.pid; do # as procd does, it signals and does not wait
		kill -TERM "$(cat "$file")"
		rm "$file"
	done
	service_stopped
	;;
esac
