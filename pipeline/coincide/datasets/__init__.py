"""One folder a dataset, the registry that lists them, and what each must provide."""
