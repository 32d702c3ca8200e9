"""The packaged scripts under BusyBox's shell, with stand-ins for procd and the `tvss` command."""

import hashlib
import json
import signal
import subprocess

import pytest

from tvss.host.link import RECEIVE_BUFFER

PROCD = """
procd_open_instance() { record instance "$@"; }
procd_close_instance() { :; }
procd_set_param() { record "$@"; }
procd_add_jail() { record jail "$@"; }
procd_add_reload_trigger() { record trigger "$@"; }
logger() { record log "${3#daemon.}" "$7"; }
chown() { record chown "$@"; }
chgrp() { :; }
uci() {
    case $2 in show | changes | get) cat "$ROOT/uci.$2.$3" 2>/dev/null || : ;; *) record uci "$@" ;; esac
}
ubus() { :; }
"""
TVSS = """#!/bin/sh
echo "tvss $*" >>"$ROOT/calls"
case "$*" in gateway*) fault=gateway ;; *--check) fault=check ;; *) fault=$2 ;; esac
[ ! -e "$ROOT/$fault.fault" ] || { cat "$ROOT/$fault.fault"; exit 1; }
"""
CONFIG = "--config /etc/config/tvss"
RADIO_UP = f"tvss radio up {CONFIG} --section radio"
RADIO_DOWN = "tvss radio down --config /dev/null --interface ocb0"


@pytest.fixture
def box(box, unpacked):
    box.install(unpacked)
    box.write("usr/bin/tvss", TVSS).chmod(0o755)
    box.write("sbin/ujail", "").chmod(0o755)
    box.write("etc/init.d/chronyd", '#!/bin/sh\necho "chronyd $1" >>"$ROOT/calls"').chmod(0o755)
    configure(box)
    return box


def configure(box, more="", role="rsu"):
    paths = "option state_dir ../tvss\noption control_socket ../../var/run/tvss/control.sock"
    box.write("etc/config/tvss", f"config main\noption role '{role}'\n{paths}\n{more}\n")


def service(box, hook="start_service; service_started", role="rsu"):
    return box.run(f"{PROCD}\n. $ROOT/etc/init.d/tvss-{role}\n{hook}")


def started(calls):
    return "instance daemon" in calls


@pytest.mark.parametrize("role", ["rsu", "obu"])
def test_the_radio_is_set_up_and_then_the_daemon_runs_as_its_own_user(box, role, unpacked):
    configure(box, role=role)
    calls = service(box, role=role)
    assert box.stderr == ""
    assert calls.index(RADIO_UP) < calls.index("instance daemon")
    assert set(calls[calls.index("instance daemon") + 1 :]) == {
        f"command /usr/bin/tvss {role} {CONFIG} --status-file /var/run/tvss/status.json",
        f"pidfile /var/run/tvss-{role}.daemon.pid",
        "env TVSS_SYSLOG=/dev/log",
        "file /etc/config/tvss",
        "respawn 3600 5 0",
        "stderr 1",
        f"jail tvss-{role} requirejail",
        "user tvss",
        "group tvss",
        "capabilities /etc/capabilities/tvss.json",
        "no_new_privs 1",
    }
    sets = ("bounding", "effective", "permitted", "inheritable", "ambient")
    capabilities = json.loads((unpacked / "etc/capabilities/tvss.json").read_text())
    assert capabilities == {name: ["CAP_NET_RAW"] for name in sets}


def test_a_box_that_lacks_something_says_what_and_leaves_the_radio_alone(box):
    box.write("check.fault", "not enrolled\nno country\n")
    calls = service(box)
    assert {"log warn not enrolled", "log warn no country"} <= set(calls)
    assert (box / "var/run/tvss.faults").read_text() == "not enrolled\nno country\n"
    assert not started(calls)
    assert not any("radio" in call for call in calls)


def test_a_service_that_could_not_start_is_told_from_one_that_was_stopped(box):
    box.write("check.fault", "not enrolled")
    error, mark = (
        box.write("var/run/tvss/status.json.error", "of an earlier run"),
        box / "var/run/tvss-rsu.started",
    )
    service(box)
    assert (mark.exists(), error.exists()) == (True, False)
    service(box, "stop_service; service_stopped")
    assert not mark.exists()


def test_a_poll_that_comes_while_the_config_is_being_checked_starts_no_second_check(box):
    poll = "ROLE=rsu; . $ROOT/usr/libexec/tvss/service.sh; assess_again_if_changed"
    again = f"[ -n \"$INNER\" ] || INNER=1 busybox ash -c '{poll}'"
    box.write("usr/bin/tvss", f"{TVSS}{again}\n")
    assert box.run(poll) == [f"tvss rsu {CONFIG} --check"]


def test_the_state_folder_is_ready_for_enrolment_before_the_daemon_can_start(box):
    box.write("check.fault", "not enrolled")
    assert "chown -hR tvss:tvss /etc/tvss/" in service(box)
    assert (box / "etc/tvss").stat().st_mode & 0o777 == 0o700


def test_a_system_folder_is_never_handed_to_the_daemon(box):
    configure(box, "option state_dir ..\noption control_socket ../../var/run/tvss.sock")
    assert [call for call in service(box) if "chown" in call] == ["chown -hR tvss:tvss /var/run/tvss/"]
    configure(box, "option state_dir ../../usr/libexec/tvss")
    assert not any("libexec" in call for call in service(box) if "chown" in call)


def test_a_config_fault_is_logged_with_its_line(box):
    configure(box, "option enabeld 1")
    calls = service(box)
    assert calls[0].startswith("log warn /etc/config/tvss, line 5: unknown main option 'enabeld': did you")
    assert not started(calls)


def test_without_ujail_the_daemon_is_not_run_as_root(box):
    (box / "sbin/ujail").unlink()
    calls = service(box)
    assert not started(calls)
    assert any("install procd-ujail" in call for call in calls)


def test_a_radio_that_fails_is_taken_down_and_the_daemon_waits_for_it(box):
    box.write("up.fault", "no phy0")
    calls = service(box)
    assert calls.index("log err no phy0") < calls.index(f"tvss radio down {CONFIG} --section radio")
    assert "command /usr/libexec/tvss/keep-radio /etc/config/tvss radio ocb0" in calls
    assert started(calls)


def test_switching_off_or_stopping_takes_the_radio_down_even_with_a_broken_config(box):
    for hook in ("start_service; service_started", "stop_service; service_stopped"):
        configure(box)
        service(box)
        configure(box, "nonsense")
        assert RADIO_DOWN in service(box, hook)


def test_a_reload_keeps_the_link_unless_the_interface_is_renamed(box):
    service(box)
    assert RADIO_DOWN not in service(box)
    configure(box, "config radio\noption interface ocb1")
    calls = service(box)
    assert calls.index(RADIO_DOWN) < calls.index(RADIO_UP)


@pytest.mark.parametrize("hooks", ["start_service; service_started", "stop_service; service_stopped"])
def test_the_radio_goes_down_only_after_the_watcher_and_the_daemon_have_ended(box, hooks):
    service(box)
    box.write("check.fault", "switched off")
    box.write("var/run/tvss-rsu.daemon.pid", "71\n")
    box.write("var/run/tvss-rsu.radio.pid", "72\n")
    each_lasts_a_second = (
        'kill() { last=$2; ! grep -q "ended $2" $ROOT/calls; }; sleep() { record ended $last; }'
    )
    calls = service(box, f"{each_lasts_a_second}; " + hooks.replace(";", "; rm $ROOT/var/run/*.pid;"))
    assert calls[-3:] == ["ended 71", "ended 72", RADIO_DOWN]


def test_a_second_card_gets_its_own_set_up_and_watcher_and_goes_down_when_it_is_dropped(box):
    configure(box, "config message_radio\noption phy phy1")
    calls = service(box)
    assert f"tvss radio up {CONFIG} --section message_radio" in calls
    assert "command /usr/libexec/tvss/keep-radio /etc/config/tvss message_radio ocb1" in calls
    configure(box)
    assert [call for call in service(box) if "down" in call] == [RADIO_DOWN.replace("ocb0", "ocb1")]


def test_the_gateway_runs_with_no_privilege_when_it_is_switched_on_and_sound(box):
    assert "instance gateway" not in service(box)
    configure(box, "config gateway\noption enabled yes")
    calls = service(box)
    declared = calls[calls.index("instance gateway") :]
    assert {f"command /usr/bin/tvss gateway {CONFIG}", "user tvss", "no_new_privs 1"} <= set(declared)
    assert not any("capabilities" in call for call in declared)
    box.write("gateway.fault", "no peers")
    calls = service(box)
    assert (started(calls), "instance gateway" in calls, "log err no peers" in calls) == (True, False, True)


def test_reload_config_learns_the_config_in_force_so_that_it_sees_the_first_change(box):
    def noted():
        service(box)
        return (box / "var/run/config.md5").read_text().replace(str(box.root), "").splitlines()

    def line(text):
        return f"{hashlib.md5(text).hexdigest()}  /var/run/config.check/tvss"

    other = "0123  /var/run/config.check/network"
    box.write("var/run/config.md5", f"{other}\n")
    for text in ("tvss.main.enabled='0'\n", "tvss.main.enabled='1'\n"):
        box.write("uci.show.tvss", text)
        assert noted() == [other, line(text.encode())]
    box.write("uci.changes.tvss", text)  # `uci show` has these already, and the daemon has not
    assert line(text.encode()) not in noted()


@pytest.mark.parametrize(
    ("listing", "steps"), [(0, ["stop", "list", "archive", "start"]), (1, ["list", "archive"])]
)
def test_sysupgrade_archives_a_stopped_daemon_which_starts_again_if_the_box_stays_up(box, listing, steps):
    init = '#!/bin/sh\n[ "$1" = running ] && exit {}\necho "$1" >>"$ROOT/calls"; echo noise'
    box.write("etc/init.d/tvss-rsu", init.format(0))
    box.write("etc/init.d/tvss-obu", init.format(1))
    # The pipe, held as descriptor 3, closes only when what the hook left behind has ended too.
    box.write(
        "sysupgrade",
        f"""exec 3>&1; CONF_BACKUP_LIST={listing}
        list() {{ echo list >>$ROOT/calls; }}; sysupgrade_init_conffiles=list
        . $ROOT/lib/upgrade/tvss.sh
        for hook in $sysupgrade_init_conffiles; do $hook; done; echo archive >>$ROOT/calls""",
    )
    assert box.run("busybox ash $ROOT/sysupgrade | cat >$ROOT/archive") == steps
    assert (box / "archive").read_text() == ""


def test_the_kernel_allows_the_receive_buffer_that_the_daemon_asks_for(unpacked):
    limit = (unpacked / "etc/sysctl.d/20-tvss.conf").read_text().split("net.core.rmem_max=")[1]
    assert int(limit) >= RECEIVE_BUFFER


def test_a_uci_change_reloads_the_service(box):
    assert service(box, "service_triggers") == ["trigger tvss"]


def test_with_both_roles_installed_only_the_chosen_one_runs(box):
    assert started(service(box))
    assert not started(service(box, role="obu"))
    assert service(box, "service_stopped", role="obu") == []
    configure(box, role="")
    assert not started(service(box))
    (box / "etc/init.d/tvss-obu").unlink()
    assert started(service(box))


def test_the_role_that_is_not_chosen_asks_for_no_mending(box):
    assert service(box, role="obu") == ["log info not started, since this box's role is rsu"]
    (box / "etc/init.d/tvss-rsu").unlink()
    assert "log warn option role in /etc/config/tvss is 'rsu', not 'obu'" in service(box, role="obu")


def test_an_obu_points_chrony_at_gpsd_once(box):
    configure(box, role="obu")
    assert "chronyd restart" in service(box, role="obu")
    assert "refclock SHM 0" in (box / "var/etc/chrony.d/20-tvss.conf").read_text()
    assert "chronyd restart" not in service(box, role="obu")


def test_an_obu_runs_gpsd_even_before_it_is_enrolled_unless_its_position_comes_from_elsewhere(box):
    box.write("check.fault", "not enrolled")
    box.write("uci.get.gpsd.core.device", "/dev/ttyS1")
    configure(box, role="obu")
    assert "command /usr/libexec/tvss/keep-gpsd 2947 /dev/ttyS1" in service(box, role="obu")
    configure(box, "config position\noption gpsd_host gnss.lan", role="obu")
    assert "instance gpsd" not in service(box, role="obu")
    configure(box, role="obu")
    box.write("uci.get.gpsd.core.enabled", "1")
    assert "instance gpsd" not in service(box, role="obu")


def test_the_first_install_sets_the_role_and_an_upgrade_changes_nothing(box):
    script = f"{PROCD}\n. $ROOT/etc/uci-defaults/71-tvss-obu"
    configure(box, role="")
    assert {"uci -q set tvss.@main[-1].role=obu", "uci -q set system.ntp.enabled=0"} <= set(box.run(script))
    configure(box, role="obu")
    assert "uci -q set gpsd.core.enabled=0" in box.run(script)  # once, also on an upgrade from 0.1.0
    box.write("uci.get.gpsd.core.left_to_tvss", "1")
    assert box.run(script) == []


def keep_radio(box, naps):
    """Runs the watcher until its sleep, which takes no time here, has been called that often."""
    return box.run(
        f"""sleep() {{ record sleep "$1"; [ "$(grep -c sleep "$ROOT/calls")" -lt {naps} ]; }}
        logger() {{ record log "$2" "$6"; }}
        set -- /config radio ocb0
        . $ROOT/usr/libexec/tvss/keep-radio"""
    )


def test_a_joined_radio_is_left_alone(box):
    box.write("sys/class/net/ocb0/carrier", "1\n")
    assert keep_radio(box, naps=3) == ["sleep 5"] * 3


def test_a_radio_that_has_left_its_channel_is_set_up_again(box):
    box.write("sys/class/net/ocb0/carrier", "0\n")
    assert keep_radio(box, naps=2)[1] == "tvss radio up --config /config --section radio"


def test_a_missing_radio_is_tried_ever_more_slowly_and_logged_once(box):
    box.write("up.fault", "no phy0")
    calls = keep_radio(box, naps=7)
    assert [int(call.split()[1]) for call in calls if call.startswith("sleep")] == [5, 10, 20, 40, 80, 80, 80]
    assert [call for call in calls if call.startswith("log")] == ["log daemon.err no phy0"]


def test_a_watcher_that_is_stopped_in_the_middle_of_a_set_up_ends_it_too(box):
    box.write("usr/bin/tvss", "#!/bin/sh\necho $$ >&3; exec sleep 600")
    script = (
        f"exec 3>&1; sleep() {{ :; }}; set -- /config radio ocb0; . {box / 'usr/libexec/tvss/keep-radio'}"
    )
    with subprocess.Popen(["busybox", "ash", "-c", script], stdout=subprocess.PIPE) as watcher:
        assert watcher.stdout.readline()
        watcher.send_signal(signal.SIGTERM)
        watcher.communicate(timeout=60)  # the set-up holds the pipe open for as long as it lives
    assert watcher.returncode == 0
