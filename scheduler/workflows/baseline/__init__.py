"""`schedctl baseline`: record the rows of every test, and compare later runs with them."""
