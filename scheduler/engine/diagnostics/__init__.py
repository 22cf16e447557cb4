"""Gathers what explains a failure, and keeps secrets out of it."""
