"""Reads sqllogictest files, in the form of SQLite and in that of sqllogictest-rs."""
