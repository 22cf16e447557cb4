"""Measurements behind docs/design/performance.md. Run them with `make bench`."""
