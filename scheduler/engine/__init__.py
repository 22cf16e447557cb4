"""Runs a plan: one dispatcher decides, and workers execute and report."""
