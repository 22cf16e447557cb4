"""The daemon, which runs the same path as `schedctl test` and keeps it warm, and its client."""
