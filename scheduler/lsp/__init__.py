"""The language server. Importing any of its modules needs the `lsp` extra."""
