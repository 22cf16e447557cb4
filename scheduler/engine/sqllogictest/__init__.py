"""Runs the records of a sqllogictest file, in a database of its own."""
