"""Generated scenes with a known truth, for demos, tests and benchmarks."""

from ._scenes import layered_scene, voronoi_scene

__all__ = ["layered_scene", "voronoi_scene"]
