"""`tvss-lab plan`: a fleet's own tracks, played against the poles that it means to put up.

tracks.py     reads each file (`gpx.py`, `sumo.py`, `tables.py`) into a spool on disk (`spool.py`)
drives.py     cuts each vehicle's points where it parks
geometry.py   finds each drive's contacts with the poles
vehicle.py    says what the contacts buy; `machines.py` asks the real OBU and RSU instead
tally.py      adds that up, and `suggest.py` picks places for more poles
"""
