"""The syntax of values and conditions, which `.scaf` files and service suites share."""
