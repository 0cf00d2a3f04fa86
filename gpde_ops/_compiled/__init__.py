"""Numba loops on plain C-contiguous arrays. Callers check shapes; nothing here does."""
