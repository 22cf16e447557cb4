"""Reads pgTAP files, which are scripts for psql."""
