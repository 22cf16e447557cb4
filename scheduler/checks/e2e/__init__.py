"""The matchers and `{{templates}}` of service suites."""
