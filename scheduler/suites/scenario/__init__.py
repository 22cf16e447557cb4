"""`.scenario.yaml`: a dataset, a pipeline and its expected rows, as one test made of SQL."""
