"""Runs the steps of setups and tests on a connection, and judges what comes back."""
