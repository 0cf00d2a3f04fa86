"""Labeling of Dask-backed fields. `gpde_ops.label` comes here by itself."""
