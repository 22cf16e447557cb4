"""From suites to a DAG: which database, which strategy, which tests. No database is touched."""
