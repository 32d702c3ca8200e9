"""Everything that touches the outside: sockets, files, clock, gpsd, UCI and backhaul."""
