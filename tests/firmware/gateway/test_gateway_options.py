import pytest

from tvss.cli.main import main
from tvss.config.settings import GatewaySettings
from tvss.errors import TvssError
from tvss.gateway.options import GatewayOptions


def read(**given):
    return GatewayOptions.read(GatewaySettings(**given))


def test_by_default_it_listens_on_loopback_and_admits_nobody_else():
    options = read()
    assert options.listen.address.socket_address == ("127.0.0.1", 1516)
    assert [options.admits(host) for host in ("127.0.0.9", "::1", "192.0.2.1")] == [True, True, False]


def test_with_peers_it_admits_those_alone():
    options = read(listen="0.0.0.0:1516", peers="192.0.2.7, 198.51.100.0/24 fe80::/64")
    assert all(map(options.admits, ("192.0.2.7", "::ffff:192.0.2.7", "198.51.100.200", "fe80::1%eth0")))
    assert not any(map(options.admits, ("192.0.2.8", "127.0.0.1", "::1")))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        *[({"listen": at}, "name those who may") for at in ("0.0.0.0:1516", "[::]:1516", "192.0.2.1:1516")],
        *[
            ({"listen": at}, "'listen' must be HOST:PORT")
            for at in ("1516", ":1516", "127.0.0.1:0", "::1:1516")
        ],
        ({"forward": "127.0.0.1:70000"}, "'forward' must be HOST:PORT"),
        ({"peers": "192.0.2.1:1516"}, "'peers' must be addresses"),
        ({"psid": "BSM"}, "'psid' must be a PSID"),
        ({"rsu_only": "0x82 SPaT"}, "'rsu_only' must be a PSID"),
        ({"forward": "192.0.2.300:5398"}, "'forward' must be an address or a name"),
        ({"forward": "localhost:1516"}, "its own port"),
        ({"listen_reports": "127.0.0.1:1517", "notify": "127.0.0.1:1517"}, "'notify' is its own port"),
        ({"listen_reports": "127.0.0.1:1516"}, "a port of its own"),
        ({"listen_reports": "0.0.0.0:1517"}, "name those who may"),
        ({"listen": "0.0.0.0:1516", "peers": "127.0.0.1", "forward_rsu": "127.0.0.3:1516"}, "its own port"),
    ],
)
def test_a_bad_or_unsafe_setting_is_named(given, told):
    with pytest.raises(TvssError, match=told):
        read(**given)


def test_the_command_reads_the_section_and_a_flag_takes_an_options_place(tmp_path, capsys):
    config = tmp_path / "tvss"
    config.write_text("config gateway\n option listen 0.0.0.0:1516\n")
    check = ["gateway", "--check", "--config", str(config)]
    assert main(check) == 1
    assert "would sign as this box" in capsys.readouterr().err
    assert main([*check, "--peer", "192.0.2.1"]) == main([*check, "--listen", "127.0.0.1:1516"]) == 0
