"""Small helpers that every layer may use. Its modules are imported directly."""
