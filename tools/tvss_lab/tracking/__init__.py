"""`tvss-lab tracking`: how well each party links pseudonyms. See docs/evaluation.md.

It also runs on release 0.1.0's firmware, whose flaws the adversaries must find: put that on PYTHONPATH.
"""
