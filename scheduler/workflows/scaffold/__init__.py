"""`schedctl init`: a config, and suites to start from."""
