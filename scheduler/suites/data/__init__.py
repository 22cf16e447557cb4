"""Readers of the data files that `load`, `rows` and `cases` take."""
