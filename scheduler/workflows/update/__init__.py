"""`--update`: write actual results over the expectations that failed."""
