"""The `dcca` command: finds subcommands, and turns errors and warnings into plain messages."""

import errno
import gc
import os
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from dcca._errors import DccaError, DccaWarning
from dcca._helpers import ALLOWED
from dcca._retry import NO_ROOM
from dcca._urls import without_password
from dcca._version import __version__
from dcca.cli._interrupt import reliable_interrupts

# Each is `command` in dcca/cli/_<name>.py, imported only when it runs.
_SECTIONS = {
    "The usual path": {
        "ingest": "Add a data file to a study.",
        "check": "Look for swapped, repeated, noisy and empty samples.",
        "discover": "Find the patterns and focal loci that assays share, with their regions and genes.",
        "subtypes": "Split a discovery's patients where a gap parts them.",
        "explain": "Say what the findings go with: gene sets, subtypes and survival.",
        "query": "Look up a region or a gene in a result, or export a table.",
        "report": "Write an HTML report, and the figures, tables and methods for a paper.",
        "validate": "Test the findings in another cohort.",
    },
    "Try it": {
        "demo": "Simulate a full-size study, find what was planted, and write a report.",
        "simulate": "Write a simulated study with planted regions.",
    },
    "Prepare a study": {
        "info": "Describe a study or a result.",
        "denoise": "Smooth each sample's copy number into a new assay.",
        "bin": "Average neighbouring probes into a new assay.",
        "rank": "Rank-normalise each feature into a new assay.",
    },
    "Ask other questions": {
        "loci": "Find only the focal gains and losses that recur, and the genes that follow them.",
        "map": "Map the features' correlations, genome against genome.",
        "pairs": "List the most correlated pairs of features.",
        "prevalidate": "Train an omics predictor, and test whether it adds to the clinical ones.",
        "predict": "Predict the outcome of new samples with a pre-validated model.",
        "transform": "Score new samples on a result's components or loci.",
    },
    "The paper's own methods (Witten and Tibshirani, 2009)": {
        "fit": "Fit sparse CCA with fixed bounds.",
        "tune": "Choose the bounds, and test by permutation.",
        "scan": "Tune against each chromosome in turn.",
        "evaluate": "Compare supervised and unsupervised fits on held-out samples.",
    },
    "Scale out": {
        "cluster": "Prepare runs on SLURM and Kubernetes.",
    },
}
_COMMANDS = [name for section in _SECTIONS.values() for name in section]
_YOUNG_OBJECTS = 20_000  # between collections. Python's 700 walk the libraries' objects again and again.
_INTERRUPTED = 130  # what a shell reports for SIGINT


class _Mistake(click.ClickException):
    exit_code = 2


@contextmanager
def _warnings_as_notes(meta: dict[str, Any]) -> Iterator[None]:
    """Print each DccaWarning once, on one line, without Python's file name and source line.

    While a command has a list under "held", its notes wait there. Its summary takes out those that it tells.
    """
    seen: set[str] = set()
    show_other = warnings.showwarning

    def note(text: str) -> None:
        print(f"Note: {without_password(text)}", file=sys.stderr)

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if not issubclass(category, DccaWarning):
            show_other(message, category, *args, **kwargs)
        elif (text := " ".join(str(message).split())) not in seen:
            seen.add(text)
            (meta["held"].append if "held" in meta else note)(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DccaWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            for text in meta.pop("held", ()):
                note(text)


def _no_room(error: OSError) -> str:
    """The message for a full disk. Standard output is the one file that is written without a name."""
    where = error.filename
    if where is None:
        where = "the output, or a temporary file"
        try:
            sys.stdout.flush()
        except OSError:  # Python would try again at exit, and print a traceback
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return f"Cannot write {where}: {error.strerror}. Free some space there, or write to another disk."


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the whole process."""
        ALLOWED.set(True)
        gc.set_threshold(_YOUNG_OBJECTS)
        try:
            return super().__call__(*args, **kwargs)
        except SystemExit as end:
            if end.code != _INTERRUPTED:
                gc.freeze()  # or Python would search all of memory for cycles as it ends
                raise
            # All is tidied by now. Freeing what an interrupted compiler left would crash the process.
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(_INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"dcca.cli._{cmd_name}").command if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Results record how to repeat them, and are passed around.
        ctx.meta["typed"] = shlex.join(["dcca", *map(without_password, args)])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with reliable_interrupts(), _warnings_as_notes(ctx.meta):
                value = super().invoke(ctx)
            sys.stdout.flush()  # a closed pipe must show here, where click handles it, and not at exit
            return value
        except DccaError as error:
            raise _Mistake(without_password(str(error))) from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        except OSError as error:  # a full disk or a forbidden folder is no bug to trace
            if error.errno == errno.EPIPE:
                raise
            message = _no_room(error) if error.errno in NO_ROOM else str(error)
            raise click.ClickException(without_password(message)) from None
        except Exception as error:
            if not type(error).__module__.startswith("botocore"):  # absent credentials, or no such endpoint
                raise
            raise click.ClickException(without_password(f"S3: {error}")) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="dcca")
def main() -> None:
    """Sparse canonical correlation analysis for genomics, out of core, on Dask.

    Ingest each file into a study, check its samples, and run discover. To see that on simulated data, run
    `dcca demo`. Every command has its own --help.
    """
