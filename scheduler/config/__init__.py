"""The project, its config.toml and the options of a run.

This file imports nothing, since `submit` comes through it and must not import msgspec.
"""
