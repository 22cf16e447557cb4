"""Handlers that print events, and the printing of what is not an event."""
