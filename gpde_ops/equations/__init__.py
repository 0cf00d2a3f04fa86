"""`Model`, and the terms that give its rate and its linearisation on plain rows."""

from ._model import Model

__all__ = ["Model"]
