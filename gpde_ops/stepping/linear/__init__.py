"""Linear systems: their structure, their preconditioners, and the one solver."""
