"""Reads an application's own SQL as it stands: named queries, parameter styles and migrations."""
