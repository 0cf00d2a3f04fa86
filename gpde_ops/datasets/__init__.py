"""Generated scenes with a known truth, for demos, tests and benchmarks."""

from ._scenes import voronoi_scene

__all__ = ["voronoi_scene"]
