"""Values and mismatches as people read them."""
