"""Puts the VM's two radios in OCB mode with `iw`, for tests of the kernel alone."""

IW = "/usr/sbin/iw"


def join(vm):
    vm.run(f"""set -e; for link in wlan0 wlan1; do
        echo 1 >/proc/sys/net/ipv6/conf/$link/disable_ipv6
        {IW} dev $link set type ocb; ip link set $link up; {IW} dev $link ocb join 5890 10MHz; done""")
