"""`tvss-lab road`: our state machines among neighbours, on ns-3's 802.11p. See docs/evaluation.md."""
