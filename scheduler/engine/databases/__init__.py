"""Gets databases for the workers: servers, connections, scratch copies and migrations."""
