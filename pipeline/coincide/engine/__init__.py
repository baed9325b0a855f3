"""Drives a dataset on Dask: into the store, and from there into files and pictures."""
