"""`schedctl init`: finds a project's SQL, and writes a config and suites that test it."""
