"""The commands behind `make board` and `make image`."""

import sys

from tvss.cli.main import dispatch

COMMANDS = {
    "board": ("tvss_lab.openwrt.board", "put the feed, profile and patches into an OpenWrt source tree"),
    "image": ("tvss_lab.openwrt.image", "assemble an APU1D4 image with an ImageBuilder"),
}

if __name__ == "__main__":
    sys.exit(dispatch("make", COMMANDS, None))
