"""Parse the command line, and turn bad input into one line and exit code 2."""

from __future__ import annotations

import argparse
import inspect
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from io import TextIOWrapper
from typing import Any, NoReturn

from . import _arguments
from ._outputs import Inputs, Snapshot, outputs_of

_COMMANDS = "course", "demo", "fit", "label", "reproduce", "verify"


class _Once(argparse.Action):
    """Store a flag's value, and refuse a second one, which would replace it in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if parser.given.setdefault(self.dest, values) != values:
            parser.error(f"{flag} is given twice, with different values; give it once")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.given: dict[str, Any] = {}
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code.

    Examples
    --------
    >>> from gpde_ops.cli import main
    >>> main(["label", "missing.png", "--prototypes", "3", "-o", "labels.png"])
    2
    """
    parser = _Parser(
        prog="gpde-ops", description="Nonlocal calculus on grids and graphs, and labeling with it."
    )
    parser.add_argument("--version", action="version", version=f"gpde-ops {version('gpde-ops')}")
    commands = parser.add_subparsers(dest="command", required=True)
    arguments = sys.argv[1:] if arguments is None else arguments
    for name in _COMMANDS:
        configure = getattr(_arguments, name)
        summary, _, examples = inspect.cleandoc(configure.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name in arguments:
            configure(command)
    for stream in sys.stdout, sys.stderr:  # Greek letters must not break a narrow code page.
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = parser.parse_args(arguments)
    outputs = outputs_of(options)
    before = Snapshot(outputs.values())
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            Inputs(options).check(outputs)
            return int(import_module(f"._{options.command}", __package__).run(options))
        except (ValueError, OSError, ImportError, MemoryError) as error:
            words = (str(error) or type(error).__name__).split()
            if touched := before.touched():
                words += ["This run has already written to", " and ".join(map(str, touched)) + "."]
            print("gpde-ops: error:", *words, file=sys.stderr)
            return 1 if touched else 2
        except KeyboardInterrupt:
            print("gpde-ops: interrupted", file=sys.stderr)
            return 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print("gpde-ops: warning:", *str(message).split(), file=sys.stderr)
