"""Rewrites `.scaf` files, for `fmt` and `--update`."""
