"""What coding agents see: a project's daemon, over the Model Context Protocol."""
