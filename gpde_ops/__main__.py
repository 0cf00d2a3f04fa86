"""Run the command line as ``python -m gpde_ops``."""

from .cli import main

raise SystemExit(main())
