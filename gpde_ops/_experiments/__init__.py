"""The paper's experiments on generated scenes, for ``gpde-ops reproduce``."""
