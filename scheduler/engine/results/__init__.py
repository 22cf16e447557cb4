"""Hands whole results to baselines, `--update`, mutation and failure snapshots."""
