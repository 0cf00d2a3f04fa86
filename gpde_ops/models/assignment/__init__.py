"""The assignment flows, and their theory."""
