"""The TBL and the PCRL: their formats, what a box holds, the RSU's broadcast and the OBU's download."""
