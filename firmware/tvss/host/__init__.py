"""The machine that a daemon runs on: event loop, links, HTTPS, control socket, gpsd, clock and log."""
