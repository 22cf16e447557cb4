"""`schedctl watch`: after each save, run the tests that it affects."""
