"""Runs a pgTAP file as psql would, and reads the TAP that it prints."""
