"""`schedctl mutate`: change each query in small ways, and see whether its tests notice."""
