"""Packages and images for OpenWrt. `packages.build_feed` and `ipk.unpack` are the way in."""
