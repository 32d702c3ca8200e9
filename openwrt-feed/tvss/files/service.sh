# shellcheck shell=sh disable=SC2034,SC2153
# What both init scripts share. They set ROLE to rsu or obu, and rc.common calls the service hooks.

CONFIG=/etc/config/tvss
TVSS=/usr/bin/tvss
RUN=/var/run/tvss-$ROLE # the start of each file that this service keeps in RAM
STATUS=/var/run/tvss/status.json
FAULTS=/var/run/tvss.faults # what could not be started and why, for LuCI
CHECKSUMS=/var/run/config.md5
STOP_SECONDS=10 # procd kills an instance after 5

# log LEVEL TEXT: to the log, and to whoever ran the script or opkg.
log() {
	printf '%s\n' "$2" | while IFS= read -r line; do
		logger -s -p "daemon.$1" -t "tvss-$ROLE" -- "$line"
	done
}

# Sets a variable for each option that the scripts need, or leaves the fault in $answer.
read_settings() {
	answer=$(/usr/libexec/tvss/settings "$CONFIG" main.role main.state_dir main.control_socket \
		obu.contact_log radio.interface second_radio.interface gateway.enabled \
		position.source position.gpsd_host position.gpsd_port 2>&1) || return 1
	{
		read -r role
		read -r state_dir
		read -r control_socket
		read -r contact_log
		read -r interface
		read -r message_interface
		read -r gateway
		read -r position_source
		read -r gpsd_host
		read -r gpsd_port
	} <<-END
		$answer
	END
	return 0
}

# With both role packages installed, the `role` option picks the one that runs.
role_is_ours() {
	[ "$role" = "$ROLE" ] && return 0
	set -- /etc/init.d/tvss-[ro][sb]u
	[ -z "$role" ] && [ $# = 1 ]
}

another_role_is_chosen() {
	[ -n "$role" ] && [ "$role" != "$ROLE" ] && [ -e "/etc/init.d/tvss-$role" ]
}

# For uci-defaults. Fails if a role that is still installed has been chosen, as on an upgrade.
adopt_role() {
	read_settings || return 1
	[ -n "$role" ] && [ -e "/etc/init.d/tvss-$role" ] && return 1
	uci -q set "tvss.@main[-1].role=$ROLE" || uci -q set "tvss.@tvss[-1].role=$ROLE" || {
		uci set tvss.main=main && uci set "tvss.main.role=$ROLE"
	}
	uci commit tvss
}

# reload_config acts only on a config whose checksum it holds and finds changed. It holds none for one
# installed since boot, and an old one after a restart by hand. So give it that of the config in force.
# Changes that are not committed are not in force: with any, the sum matches nothing.
note_config() {
	copy=/var/run/config.check/tvss
	sum=$({ uci -q show tvss && uci -q changes tvss; } 2>/dev/null | md5sum)
	{
		grep -sv " $copy\$" "$CHECKSUMS"
		echo "${sum%% *}  $copy"
	} >"$RUN.md5" && mv "$RUN.md5" "$CHECKSUMS"
}

# give_folder PATH MODE. One that exists is taken over only if its name marks it as ours, as
# after a restored backup: a slip such as state_dir '/etc' must not hand the system to the daemon.
give_folder() {
	case $1 in /usr/* | /www/*) return 0 ;; esac # our own code, which root runs
	if [ -e "$1" ]; then
		case "${1##*/}" in tvss*) ;; *) return 0 ;; esac
	fi
	mkdir -p "$1" && chown -hR tvss:tvss "$1/" && chmod "$2" "$1"
}

prepare_files() {
	chgrp tvss "$CONFIG" && chmod g+r "$CONFIG"
	give_folder "${STATUS%/*}" 0750
	give_folder "${control_socket%/*}" 0750
	[ -z "$contact_log" ] || give_folder "${contact_log%/*}" 0700
	give_folder "$state_dir" 0700
}

# radios_down [INTERFACE...]: removes each that this service has set up, except those named. It goes
# by its own note, since the config may by now be broken or name others.
radios_down() {
	[ -e "$RUN.link" ] || return 0
	while read -r link; do
		case " $* " in *" $link "*) continue ;; esac
		"$TVSS" radio down --config /dev/null --interface "$link" >/dev/null
	done <"$RUN.link"
	rm -f "$RUN.link"
}

# open_instance NAME COMMAND...
open_instance() {
	procd_open_instance "$1"
	procd_set_param pidfile "$RUN.$1.pid"
	shift
	procd_set_param command "$@"
	procd_set_param file "$CONFIG"
	procd_set_param env TVSS_SYSLOG=/dev/log
	procd_set_param respawn 3600 5 0 # never give up: nobody climbs a pole to restart a daemon
	procd_set_param stderr 1
}

drop_privileges() {
	procd_set_param user tvss
	procd_set_param group tvss
	procd_set_param no_new_privs 1
}

# start_radio SECTION INTERFACE
start_radio() {
	# A link left from before might be on the wrong channel. With none, the daemon waits.
	if ! answer=$("$TVSS" radio up --config "$CONFIG" --section "$1" 2>&1); then
		log err "$answer"
		"$TVSS" radio down --config "$CONFIG" --section "$1" >/dev/null 2>&1
	fi
	echo "$2" >>"$RUN.link"
	open_instance "$1" /usr/libexec/tvss/keep-radio "$CONFIG" "$1" "$2"
	procd_close_instance
}

start_daemon() {
	open_instance daemon "$TVSS" "$ROLE" --config "$CONFIG" --status-file "$STATUS"
	drop_privileges
	procd_add_jail "tvss-$ROLE" requirejail
	procd_set_param capabilities /etc/capabilities/tvss.json
	procd_close_instance
}

start_gateway() {
	if ! answer=$("$TVSS" gateway --config "$CONFIG" --check 2>&1); then
		log err "$answer"
		echo "the gateway is not started: ${answer#tvss: }" >"$FAULTS"
		return
	fi
	open_instance gateway "$TVSS" gateway --config "$CONFIG"
	drop_privileges
	procd_close_instance
}

# An init script may replace this with what only its role needs.
prepare_role() {
	return 0
}

# can_start PREPARE: leaves what stands in the way in $answer. PREPARE is run once the config is known to be ours.
can_start() {
	read_settings || return 1
	! role_is_ours || "$1"
	another_role_is_chosen || answer=$("$TVSS" "$ROLE" --config "$CONFIG" --check 2>&1) || return 1
	answer="option role in $CONFIG is '$role', not '$ROLE'"
	role_is_ours || return 1
	answer="install procd-ujail, which lets the daemon run without root"
	[ -x /sbin/ujail ]
}

prepare() {
	prepare_files
	prepare_role
}

# assess PREPARE: as can_start, and notes the outcome for LuCI.
assess() {
	note_what_is_assessed # first, so that a page that polls does not start this again meanwhile
	can_start "$1"
	verdict=$?
	note_what_is_assessed
	another_role_is_chosen && return $verdict
	if [ $verdict = 0 ]; then rm -f "$FAULTS"; else printf '%s\n' "$answer" >"$FAULTS"; fi
	return $verdict
}

note_what_is_assessed() {
	printf '%s\n' "$state_dir" "$(fingerprint)" >"$RUN.assessed"
}

fingerprint() {
	cat "$CONFIG" "$state_dir/identity" /etc/init.d/tvss-* 2>/dev/null | md5sum
}

# For LuCI. The owner may have enrolled the box or edited the config from a shell, and not started the service.
assess_again_if_changed() {
	{ read -r state_dir && read -r noted; } 2>/dev/null <"$RUN.assessed"
	[ "$noted" = "$(fingerprint)" ] || assess true
}

# procd removes each file as it stops the instance, so read them first.
note_processes() {
	processes=$(cat "$RUN.daemon.pid" "$RUN".*radio.pid 2>/dev/null)
}

# procd does not wait for what it stops, and a watcher that still ran would set its radio up again.
go_off_the_air() {
	seconds=0
	for process in $processes; do
		while kill -0 "$process" 2>/dev/null && [ $((seconds += 1)) -le $STOP_SECONDS ]; do
			sleep 1
		done
	done
	radios_down
}

# Also runs on reload. procd then stops each instance that is not declared again, and restarts
# those whose config file has changed.
start_service() {
	note_config
	note_processes
	: >"$RUN.started"
	rm -f "$STATUS.error"
	blocked=
	if ! assess prepare; then
		blocked=1
		if another_role_is_chosen; then
			log info "not started, since this box's role is $role"
		else
			log warn "$answer"
			log warn "not started: mend the above, then run: service tvss-$ROLE restart"
		fi
		return 1
	fi
	radios_down "$interface" "$message_interface"
	[ "$interface" = none ] || start_radio radio "$interface"
	[ -z "$message_interface" ] || start_radio message_radio "$message_interface"
	start_daemon
	[ "$gateway" != True ] || start_gateway
}

service_started() {
	[ -z "$blocked" ] || go_off_the_air
}

stop_service() {
	note_processes
	rm -f "$RUN.started"
}

service_stopped() {
	go_off_the_air
}

service_triggers() {
	procd_add_reload_trigger tvss
}
