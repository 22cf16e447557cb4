"""What the command line, the daemon and the Python API all call."""
