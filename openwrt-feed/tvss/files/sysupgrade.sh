# shellcheck shell=sh
# sysupgrade reads this. It archives /etc/tvss before it stops any service, so it would lose all that
# the daemon wrote afterwards, and fail if an uploaded spool file vanished meanwhile.

tvss_stop_for_archive() {
	[ "${CONF_BACKUP_LIST:-0}" = 0 ] || return 0
	for tvss_service in /etc/init.d/tvss-rsu /etc/init.d/tvss-obu; do
		if [ -x "$tvss_service" ] && "$tvss_service" running; then
			tvss_start_afterwards "$tvss_service" &
			"$tvss_service" stop
		fi
	done </dev/null >/dev/null 2>&1 # standard output may be the archive
}

# After a backup, or an upgrade that failed. One that goes ahead has ended procd by then.
tvss_start_afterwards() {
	trap '' HUP INT
	while grep -qs . /proc/$$/cmdline; do sleep 1; done # empty once it has ended, reaped or not
	"$1" start
}

sysupgrade_init_conffiles="tvss_stop_for_archive $sysupgrade_init_conffiles"
