"""Searches a scratch database for rows and parameters that make a test. `init` and `mutate` use it."""
