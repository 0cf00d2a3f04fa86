"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._axes import label_axis, time_dims
from ._checkpoint import has_steps, keeps_spacing
from ._costs import labels_last
from ._guides import named_guide
from ._plausible import as_scores
from ._preview import preview
from ._result import FIELDS, no_certificate
from ._spacing import with_steps
from .fast._cost_model import only_run
from .settings._settings import Budget
from .settings._strength import STRENGTHS

__all__ = [
    "FIELDS",
    "STRENGTHS",
    "Budget",
    "as_scores",
    "has_steps",
    "keeps_spacing",
    "label_axis",
    "labels_last",
    "named_guide",
    "no_certificate",
    "only_run",
    "preview",
    "time_dims",
    "with_steps",
]
