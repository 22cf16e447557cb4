"""`e2e.yaml` and its suite files: services, mocks, and suites of steps."""
