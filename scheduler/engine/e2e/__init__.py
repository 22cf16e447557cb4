"""Runs the actions of service suites: requests, commands and other test runners."""
