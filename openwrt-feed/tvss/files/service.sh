# shellcheck shell=sh disable=SC2153
# What both init scripts share. They set ROLE to rsu or obu, and procd calls the *_service hooks.

CONFIG=/etc/config/tvss
TVSS=/usr/bin/tvss
LINK_NOTE=/var/run/tvss-$ROLE.link # names the interface that this service has set up

# To the log, and to whoever ran the script or opkg.
log() {
	printf '%s\n' "$1" | while IFS= read -r line; do
		logger -s -p daemon.warn -t "tvss-$ROLE" -- "$line"
	done
}

# Sets role, interface, state_dir, control_socket and contact_log, or leaves the fault in $answer.
read_settings() {
	answer=$(/usr/libexec/tvss/settings "$CONFIG" main.role radio.interface main.state_dir \
		main.control_socket obu.contact_log 2>&1) || return 1
	{
		read -r role
		read -r interface
		read -r state_dir
		read -r control_socket
		read -r contact_log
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

# For uci-defaults. Fails if a role that is still installed has been chosen, as on an upgrade.
adopt_role() {
	read_settings || return 1
	[ -n "$role" ] && [ -e "/etc/init.d/tvss-$role" ] && return 1
	uci -q set "tvss.@main[-1].role=$ROLE" || uci -q set "tvss.@tvss[-1].role=$ROLE" || {
		uci set tvss.main=main && uci set "tvss.main.role=$ROLE"
	}
	uci commit tvss
}

# give_folder PATH MODE. One that exists is taken over only if its name marks it as ours, as
# after a restored backup: a slip such as state_dir '/etc' must not hand the system to the daemon.
give_folder() {
	if [ -e "$1" ]; then
		case "${1##*/}" in tvss*) ;; *) return 0 ;; esac
	fi
	mkdir -p "$1" && chown -hR tvss:tvss "$1/" && chmod "$2" "$1"
}

prepare_files() {
	chgrp tvss "$CONFIG" && chmod g+r "$CONFIG"
	give_folder "${control_socket%/*}" 0750
	[ -z "$contact_log" ] || give_folder "${contact_log%/*}" 0700
	give_folder "$state_dir" 0700
}

# Goes by the note, since the config may by now be broken or name another interface.
radio_down() {
	[ -s "$LINK_NOTE" ] || return 0
	"$TVSS" radio down --config /dev/null --interface "$(cat "$LINK_NOTE")" >/dev/null
	rm -f "$LINK_NOTE"
}

radio_up() {
	grep -qsxF -- "$interface" "$LINK_NOTE" || radio_down
	# A link left from before might be on the wrong channel. With none, the daemon waits.
	if ! answer=$("$TVSS" radio up --config "$CONFIG" 2>&1); then
		log "$answer"
		"$TVSS" radio down --config "$CONFIG" >/dev/null 2>&1
	fi
	echo "$interface" >"$LINK_NOTE"
}

# open_instance NAME COMMAND...
open_instance() {
	procd_open_instance "$1"
	shift
	procd_set_param command "$@"
	procd_set_param file "$CONFIG"
	procd_set_param respawn 3600 5 0 # never give up: nobody climbs a pole to restart a daemon
	procd_set_param stderr 1
}

# An init script may replace this with what only its role needs.
prepare_role() {
	return 0
}

# Leaves what stands in the way in $answer.
can_start() {
	read_settings || return 1
	answer="option role in $CONFIG is '$role', not '$ROLE'"
	role_is_ours || return 1
	prepare_files
	prepare_role
	answer=$("$TVSS" "$ROLE" --config "$CONFIG" --check 2>&1) || return 1
	answer="install procd-ujail, which lets the daemon run without root"
	[ -x /sbin/ujail ]
}

# Also runs on reload. procd then stops each instance that is not declared again, and restarts
# those whose config file has changed.
start_service() {
	if ! can_start; then
		log "$answer"
		log "not started: mend the above, then run: service tvss-$ROLE restart"
		radio_down
		return 1
	fi
	radio_up

	open_instance daemon "$TVSS" "$ROLE" --config "$CONFIG"
	procd_add_jail "tvss-$ROLE" requirejail
	procd_set_param user tvss
	procd_set_param group tvss
	procd_set_param capabilities /etc/capabilities/tvss.json
	procd_set_param no_new_privs 1
	procd_close_instance

	open_instance radio /usr/libexec/tvss/keep-radio "$CONFIG" "$interface"
	procd_close_instance
}

service_stopped() {
	radio_down
}

service_triggers() {
	procd_add_reload_trigger tvss
}
