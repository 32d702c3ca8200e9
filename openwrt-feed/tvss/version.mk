# The version of every package that is built from the firmware, or goes with it.
include ../common.mk

TVSS_SOURCE:=$(CURDIR)/../../firmware/tvss

PKG_VERSION:=$(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' $(TVSS_SOURCE)/__init__.py)
PKG_RELEASE:=$(call count_commits,firmware openwrt-feed)
