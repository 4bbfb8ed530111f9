"""The entry point, and the one place where errors become exit codes.

Command modules import the library inside their functions, so that `--help` starts at once.
"""

import contextlib
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import stvol
from stvol.cli import commands
from stvol.cli.option_groups import with_groups
from stvol.cli.output import say
from stvol.cli.wording import forget_faults, show_warning, with_options
from stvol.errors import StvolError, StvolWarning
from stvol.runtime.cache_folder import use_cache, writing

_INTERRUPTED = 130


def application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_overview)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name)(with_groups(module.command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"stvol {stvol.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    no_cache: Annotated[
        bool,
        typer.Option(
            "--no-cache", envvar="STVOL_NO_CACHE", help="Keep no compiled kernels between runs."
        ),
    ] = False,
) -> None:
    """Volatility models: estimate, test, rank and forecast, for one series or thousands.

    Begin with `stvol analyze --example simulated`, or `stvol analyze YOUR_PRICES.csv`.
    For the recommended forecast: `stvol forecast YOUR_PRICES.csv --model auto`.
    """
    use_cache(not no_cache)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    forget_faults()
    with warnings.catch_warnings():
        warnings.simplefilter("default", StvolWarning)
        warnings.showwarning = show_warning
        try:
            application()(arguments, prog_name="stvol")
        except StvolError as error:
            _fail(with_options(error), 2)
        except OSError as error:
            named = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            _fail(named, 2 if error.filename else 1)
        except Exception as error:
            if os.environ.get("STVOL_DEBUG"):
                raise
            _fail(f"{type(error).__name__}: {error} (STVOL_DEBUG=1 shows where)", 1)
    sys.exit(0)


def program() -> NoReturn:
    """`main` as a process of its own, which can collect garbage less often and exit at once."""
    # Tracing makes a great many objects, and each full collection would go through them all.
    gc.set_threshold(100_000, 20, 20)
    try:
        main()
    except SystemExit as end:
        if end.code == _INTERRUPTED:
            # All is tidied by now, but Python would wait for any thread that is still compiling.
            with writing, contextlib.suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()


def _fail(message: str, code: int) -> NoReturn:
    say("stvol: " + " ".join(message.split()))
    sys.exit(code)
