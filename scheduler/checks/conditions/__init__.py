"""The conditions of an `assert`: their tree, and what evaluates it."""
