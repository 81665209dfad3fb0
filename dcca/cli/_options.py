"""Options that commands share, declared once.

A family of flags, such as `block_options`, reaches the command as one object from `_arguments`.
"""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from dcca.cli._arguments import Blocks, Outcomes, Output, Resources

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def _together(*options: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, option: option(f), reversed(options), command)


def _bundle(name: str, kind: type, *options: Decorator) -> Decorator:
    """Add `options`, and pass their values as one `kind` under the keyword `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            bundle = kind(
                **{field.name: values.pop(field.name) for field in fields(kind) if field.name in values}
            )
            return command(**{name: bundle}, **values)

        return _together(*options)(gather)

    return decorate


def _repeated(flag: str, metavar: str, text: str, **more: Any) -> Decorator:
    return click.option(flag, metavar=metavar, multiple=True, help=text, **more)


def count_option(flag: str, default: int, text: str, *, least: int = 1) -> Decorator:
    """A whole-number option."""
    return click.option(
        flag, type=click.IntRange(min=least), default=default, show_default=True, metavar="N", help=text
    )


def level_option(flag: str, default: float, text: str) -> Decorator:
    """An error rate or a threshold."""
    return click.option(flag, type=float, default=default, show_default=True, metavar="VALUE", help=text)


store_argument = click.argument("store")
force_option = click.option("--force", is_flag=True, help="Replace what is already there.")
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress bars.")
memory_option = click.option("--memory", metavar="SIZE", help="Cap on the whole local run, such as 1GB.")
seed_option = count_option("--seed", 0, "Seed of everything random.", least=0)
components_option = count_option("--components", 1, "Components to fit.")
max_sweeps_option = count_option("--max-sweeps", 100, "Most sweeps that a fit may take to converge.")
permutations_option = count_option("--permutations", 99, "Shuffles behind the p-value.", least=0)
waves_option = click.option(
    "--permutations",
    type=click.IntRange(min=0),
    metavar="N",
    help="Shuffles behind the p-value.  [default: 99, or 19 if the answer is plain by then]",
)
keep_option = click.option(
    "--keep",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.2,
    show_default=True,
    metavar="SHARE",
    help="Share of the features that a supervised fit keeps.",
)

_exclude = _repeated(
    "--exclude",
    "SAMPLE|FILE",
    "Leave out these samples: ids, or a file of them such as `dcca check` writes. Can be repeated.",
    expose_value=False,
    callback=lambda context, _, typed: context.meta.update(exclude=typed),  # for `open_study`
)
_only = _repeated(
    "--only",
    "COLUMN=VALUE",
    "Use only the samples with this value, or one of several: type=KIRC,KIRP. Can be repeated.",
    expose_value=False,
    callback=lambda context, _, typed: context.meta.update(only=typed),
)
exclude_option = _together(_exclude, _only)

block_options = _bundle(
    "blocks",
    Blocks,
    _repeated(
        "--lasso", "ASSAY[=BOUND]", "A block with sparse weights. BOUND is in (0, 1], or a grid: 0.1,0.2"
    ),
    _repeated("--fused", "ASSAY[=BOUND]", "A block whose weights are also smooth along the genome."),
    _repeated("--smoothness", "ASSAY=VALUE", "Smoothness of a fused block.  [default: 0.1]"),
    _repeated("--sign", "ASSAY=SIGN", "Allow only positive, or only negative, weights."),
    _repeated(
        "--region", "ASSAY=REGION", "Use only this part: cgh=8 or cgh=chr8:110Mb-130Mb. Can be repeated."
    ),
    _repeated("--by-chromosome", "ASSAY", "Make each chromosome of the assay a block."),
)
outcome_options = _bundle(
    "outcomes",
    Outcomes,
    _repeated("--quantitative", "COLUMN", "Outcome: a clinical column of numbers."),
    _repeated("--multiclass", "COLUMN", "Outcome: a clinical column of classes."),
    _repeated(
        "--survival",
        "TIME EVENT",
        "Outcome: the clinical columns of time and event. EVENT=VALUE names the value that means the event.",
        nargs=2,
    ),
)
replicate_options = _together(
    seed_option,
    click.option(
        "--checkpoint",
        metavar="PATH",
        help="Keep finished replicates in this file or URL, so that a rerun resumes.",
    ),
)
coarse_option = click.option(
    "--coarse/--no-coarse",
    default=True,
    help="Let replicates run on the means of neighbouring probes, and on sketches of many samples.",
)
_out_option = click.option(
    "--out", "-o", metavar="RESULT", help="Store to save the result in, such as result.zarr."
)
_report_option = click.option(
    "--report", metavar="FILE", help="Also write an HTML report to this file or URL."
)
folder_option = click.option(
    "--folder",
    metavar="FOLDER",
    help="Also write the report's figures, tables and methods here, for a paper.",
)
no_patients_option = click.option(
    "--no-patients", is_flag=True, help="Write nothing about any one patient, so that it can be shared."
)
output_options = _bundle("output", Output, _out_option, no_patients_option, force_option)
reported_options = _bundle(
    "output", Output, _report_option, folder_option, _out_option, no_patients_option, force_option
)
run_options = _bundle(
    "run",
    Resources,
    memory_option,
    click.option("--cluster", metavar="PROFILE", help="A cluster profile file, or a scheduler's address."),
    quiet_option,
)
trial_options = _together(
    count_option("--folds", 5, "Folds of cross-validation.", least=2),
    count_option("--sweeps", 3, "Sweeps of each trial fit."),
    _repeated(
        "--shuffle",
        "BLOCK",
        "Shuffle only this block. Can be repeated.",
        callback=lambda _, __, names: names or None,
    ),
    keep_option,
    max_sweeps_option,
    coarse_option,
    replicate_options,
)
search_options = _together(
    click.option(
        "--criterion",
        type=click.Choice(["permutation", "cv"]),
        default="permutation",
        show_default=True,
        help="Choose by the largest z, or by held-out correlation.",
    ),
    trial_options,
)
size_options = _together(
    count_option("--samples", 203, "Patients.", least=3),
    count_option("--probes", 386_165, "Copy-number probes."),
    count_option("--genes", 17_350, "Genes."),
    seed_option,
)
derived_options = _together(
    store_argument,
    click.argument("assay"),
    click.option("--name", required=True, metavar="NAME", help="Name of the new assay."),
    force_option,
    run_options,
)
loci_option = click.option(
    "--loci", is_flag=True, help="Of a discovery, use its loci and not its components."
)
fit_option = click.option("--fit", metavar="CHROMOSOME", help="Of a scan, use only this chromosome's fit.")


scale_option = click.option(
    "--scale",
    type=click.Choice(["log", "linear"]),
    help="Copy number is in log2 ratios, or in copies or plain ratios.  [default: worked out]",
)
