"""An emulated 802.11p channel, for our state machines and for the kernel's TCP alike."""
