"""Tools to test kernels, operators and models. See also `gpde_ops.testing.strategies`."""
