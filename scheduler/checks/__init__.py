"""How values, rows and conditions are judged. Nothing here does I/O."""
