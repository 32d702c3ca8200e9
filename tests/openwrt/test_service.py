"""The packaged scripts under BusyBox's shell, with stand-ins for procd and the `tvss` command."""

import json
import sys

import pytest

PROCD = """
procd_open_instance() { record instance "$@"; }
procd_close_instance() { :; }
procd_set_param() { record "$@"; }
procd_add_jail() { record jail "$@"; }
procd_add_reload_trigger() { record trigger "$@"; }
logger() { shift 6; record log "$@"; }
chown() { record chown "$@"; }
chgrp() { :; }
uci() { record uci "$@"; }
ubus() { :; }
"""
TVSS = """#!/bin/sh
echo "tvss $*" >>"$ROOT/calls"
case "$*" in *--check) fault=check ;; *) fault=$2 ;; esac
[ ! -e "$ROOT/$fault.fault" ] || { cat "$ROOT/$fault.fault"; exit 1; }
"""
CONFIG = "--config /etc/config/tvss"
RADIO_DOWN = "tvss radio down --config /dev/null --interface ocb0"


@pytest.fixture
def box(box, unpacked):
    for pattern in ("etc/init.d/*", "etc/uci-defaults/*", "usr/libexec/tvss/*", "usr/share/tvss/*"):
        for file in unpacked.glob(pattern):
            text = file.read_text().replace("#!/usr/bin/python3", f"#!{sys.executable}", 1)
            text = text if file.name == "settings" else box.rehome(text)
            box.write(file.relative_to(unpacked), text).chmod(file.stat().st_mode)
    box.write("usr/bin/tvss", TVSS).chmod(0o755)
    box.write("sbin/ujail", "").chmod(0o755)
    box.write("etc/init.d/chronyd", '#!/bin/sh\necho "chronyd $1" >>"$ROOT/calls"').chmod(0o755)
    (box / "var/run").mkdir(parents=True)
    configure(box)
    return box


def configure(box, more="", role="rsu"):
    paths = "option state_dir ../tvss\noption control_socket ../../var/run/tvss/control.sock"
    box.write("etc/config/tvss", f"config main\noption role '{role}'\n{paths}\n{more}\n")


def service(box, hook="start_service", role="rsu"):
    return box.run(f"{PROCD}\n. $ROOT/etc/init.d/tvss-{role}\n{hook}")


def started(calls):
    return "instance daemon" in calls


@pytest.mark.parametrize("role", ["rsu", "obu"])
def test_the_radio_is_set_up_and_then_the_daemon_runs_as_its_own_user(box, role, unpacked):
    configure(box, role=role)
    calls = service(box, role=role)
    assert box.stderr == ""
    assert calls.index(f"tvss radio up {CONFIG}") < calls.index("instance daemon")
    assert set(calls[calls.index("instance daemon") + 1 : calls.index("instance radio")]) == {
        f"command /usr/bin/tvss {role} {CONFIG}",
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
    assert {"log not enrolled", "log no country"} <= set(calls)
    assert not started(calls)
    assert not any("radio" in call for call in calls)


def test_the_state_folder_is_ready_for_enrolment_before_the_daemon_can_start(box):
    box.write("check.fault", "not enrolled")
    assert "chown -hR tvss:tvss /etc/tvss/" in service(box)
    assert (box / "etc/tvss").stat().st_mode & 0o777 == 0o700


def test_a_system_folder_is_never_handed_to_the_daemon(box):
    configure(box, "option state_dir ..\noption control_socket ../../var/run/tvss.sock")
    assert not any(call.startswith("chown") for call in service(box))


def test_a_config_fault_is_logged_with_its_line(box):
    configure(box, "option enabeld 1")
    calls = service(box)
    assert calls[0] == "log /etc/config/tvss, line 5: unknown main option 'enabeld': did you mean 'enabled'?"
    assert not started(calls)


def test_without_ujail_the_daemon_is_not_run_as_root(box):
    (box / "sbin/ujail").unlink()
    calls = service(box)
    assert not started(calls)
    assert any("install procd-ujail" in call for call in calls)


def test_a_radio_that_fails_is_taken_down_and_the_daemon_waits_for_it(box):
    box.write("up.fault", "no phy0")
    calls = service(box)
    assert calls.index("log no phy0") < calls.index(f"tvss radio down {CONFIG}")
    assert "command /usr/libexec/tvss/keep-radio /etc/config/tvss ocb0" in calls
    assert started(calls)


def test_switching_off_or_stopping_takes_the_radio_down_even_with_a_broken_config(box):
    for hook in ("start_service", "service_stopped"):
        configure(box)
        service(box)
        configure(box, "nonsense")
        assert RADIO_DOWN in service(box, hook)


def test_a_reload_keeps_the_link_unless_the_interface_is_renamed(box):
    service(box)
    assert RADIO_DOWN not in service(box)
    configure(box, "config radio\noption interface ocb1")
    calls = service(box)
    assert calls.index(RADIO_DOWN) < calls.index(f"tvss radio up {CONFIG}")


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


def test_an_obu_points_chrony_at_gpsd_once(box):
    configure(box, role="obu")
    assert "chronyd restart" in service(box, role="obu")
    assert "refclock SHM 0" in (box / "var/etc/chrony.d/20-tvss.conf").read_text()
    assert "chronyd restart" not in service(box, role="obu")


def test_the_first_install_sets_the_role_and_an_upgrade_changes_nothing(box):
    script = f"{PROCD}\n. $ROOT/etc/uci-defaults/71-tvss-obu"
    configure(box, role="")
    assert {"uci -q set tvss.@main[-1].role=obu", "uci -q set gpsd.core.enabled=1"} <= set(box.run(script))
    configure(box, role="obu")
    assert box.run(script) == []


def keep_radio(box, naps):
    """Runs the watcher until its sleep, which takes no time here, has been called that often."""
    return box.run(
        f"""sleep() {{ record sleep "$1"; [ "$(grep -c sleep "$ROOT/calls")" -lt {naps} ]; }}
        set -- /config ocb0
        . $ROOT/usr/libexec/tvss/keep-radio"""
    )


def test_a_joined_radio_is_left_alone(box):
    box.write("sys/class/net/ocb0/carrier", "1\n")
    assert keep_radio(box, naps=3) == ["sleep 5"] * 3


def test_a_radio_that_has_left_its_channel_is_set_up_again(box):
    box.write("sys/class/net/ocb0/carrier", "0\n")
    assert keep_radio(box, naps=2)[1] == "tvss radio up --config /config"


def test_a_missing_radio_is_tried_ever_more_slowly_and_logged_once(box):
    box.write("up.fault", "no phy0")
    pauses = [int(call.split()[1]) for call in keep_radio(box, naps=7) if call.startswith("sleep")]
    assert pauses == [5, 10, 20, 40, 80, 80, 80]
    assert box.stderr == "no phy0\n"
