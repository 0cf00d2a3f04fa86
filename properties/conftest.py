"""Profiles: `quick` is seeded and the default; pass --hypothesis-profile=thorough to search."""

from hypothesis import HealthCheck, Phase, settings

COMMON = {"deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, database=None, **COMMON)
# For `make mutants`, where a failure need not be made small.
settings.register_profile(
    "mutants",
    settings.get_profile("quick"),
    phases=[Phase.explicit, Phase.generate],
    report_multiple_bugs=False,
)
settings.register_profile("thorough", max_examples=1000, **COMMON)


def pytest_configure(config):
    settings.load_profile(config.getoption("hypothesis_profile") or "quick")
