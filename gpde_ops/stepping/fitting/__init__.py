"""Adjoints of the schemes, and fits of parameters."""
