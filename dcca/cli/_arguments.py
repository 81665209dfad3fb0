"""What turns typed options into the library's arguments. The library is imported late, for a quick --help."""

from __future__ import annotations

import functools
import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from dcca._errors import DccaError
from dcca._helpers import ALLOWED
from dcca._urls import without_password

if TYPE_CHECKING:
    import xarray as xr

    from dcca.inputs._study import Study


def open_study(store: str) -> xr.DataTree:
    """Open a store that must be a study, without the samples that --exclude and --only leave out."""
    from dcca.io._store import open as open_store

    study = open_store(store)
    if "blocks" in study.attrs:
        raise DccaError(f"{store} is a result, not a study. Give the store that `dcca ingest` wrote.")
    if typed := (meta := click.get_current_context().meta).get("exclude"):
        from dcca.cli._exclude import excluding

        study, meta["excluded"] = excluding(study, typed)
    if typed := meta.get("only"):
        from dcca.cli._exclude import keeping_only

        study, meta["unchosen"] = keeping_only(study, typed)
    return study


def open_result(store: str, fit: str | None = None) -> xr.DataTree:
    """Open a store that must be a result, or one `fit` of a scan."""
    from dcca.genome._labels import normalize
    from dcca.io._store import open as open_store
    from dcca.results._nodes import fits_in

    result = open_store(store)
    if "blocks" not in result.attrs:
        raise DccaError(
            f"{store} is a study, not a result. Give the store that an analysis wrote with --out."
        )
    if fit is None:
        return result
    if "" in (fits := fits_in(result)) or normalize(fit) not in fits:
        raise DccaError(
            f"--fit {fit} is not a chromosome of a scan. This result has: "
            f"{', '.join(fits) or 'one fit only'}."
        )
    return fits[normalize(fit)]


def assays(study: xr.DataTree) -> list[str]:
    return sorted(name for name, node in study.children.items() if "feature" in node.dims)


def assay(study: xr.DataTree, name: str) -> xr.DataArray:
    """The matrix of the study's assay `name`."""
    if name not in (names := assays(study)):
        raise DccaError(f"The study has no assay {name!r}. Its assays are: {', '.join(names) or 'none'}.")
    return study.children[name].dataset["X"]


def clinical_column(study: xr.DataTree, name: str) -> xr.DataArray:
    """The study's clinical column `name`, along `sample`."""
    if "clinical" not in study.children:
        raise DccaError(
            f"The study has no clinical table to take {name!r} from. "
            "Add one with `dcca ingest FILE STORE --name clinical`."
        )
    table = study.children["clinical"].dataset
    stored = name.replace("/", "_")  # as ingest stores it
    if stored not in table.data_vars:
        columns = ", ".join(sorted(map(str, table.data_vars)))
        raise DccaError(f"The clinical table has no column {name!r}. Its columns are: {columns}.")
    return table[stored].compute()


def name_and_value(text: str, names: Iterable[str]) -> tuple[str, str]:
    """Split ASSAY=VALUE. The value may be absent, and one of the known `names` may itself hold a "="."""
    fitting = (name for name in names if text == name or text.startswith(f"{name}="))
    name = max(fitting, key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :]


def by_assay(flag: str, typed: tuple[str, ...], names: list[str]) -> dict[str, list[str]]:
    """The values of a flag written ASSAY=VALUE."""
    values: dict[str, list[str]] = {}
    for text in typed:
        name, value = name_and_value(text, names)
        if not value or name not in names:
            choices = ", ".join(names) or "none of the blocks given"
            raise DccaError(f"{flag} {text}: write it as ASSAY=VALUE. It can apply to: {choices}.")
        values.setdefault(name, []).append(value)
    return values


def _number(flag: str, typed: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DccaError(f"{flag} {typed}: {text!r} is not a number.") from None


@dataclass(frozen=True)
class Blocks:
    """The blocks and their penalties, as typed."""

    lasso: tuple[str, ...]
    fused: tuple[str, ...]
    smoothness: tuple[str, ...]
    sign: tuple[str, ...]
    region: tuple[str, ...]
    by_chromosome: tuple[str, ...]

    def names(self, study: xr.DataTree) -> list[str]:
        """The assays of --lasso as typed, then those of --fused."""
        return [name_and_value(text, assays(study))[0] for text in (*self.lasso, *self.fused)]

    def along(self, study: xr.DataTree, name: str | None) -> Blocks:
        """For an analysis of each chromosome of `name`, which is --fused NAME=0.5 unless it was typed."""
        if name is None or name in self.names(study):
            return self
        others = [key for key in assays(study) if key != name]
        lasso = self.lasso if self.lasso or self.fused or len(others) > 1 else tuple(others)
        return replace(self, lasso=lasso, fused=(*self.fused, f"{name}=0.5"))

    def of_study(self, study: xr.DataTree) -> tuple[Study, dict[str, Any] | None]:
        """Return the blocks as typed, and their penalties. If none is typed, the study's assays decide."""
        from dcca.inputs._blocks import block_name
        from dcca.inputs._bounds import default_penalty
        from dcca.inputs._study import Study, whole_study

        typed = self
        chosen = Study({}, study.children.get("clinical"))
        if not (self.lasso or self.fused):
            chosen = whole_study(study)
            if not (self.smoothness or self.sign or self.region or self.by_chromosome):
                return chosen, None
            fused = {x.stored_name: default_penalty(x).ordered for x in chosen.blocks.values()}
            lasso = tuple(name for name in fused if not fused[name])
            typed = replace(self, lasso=lasso, fused=tuple(filter(fused.get, fused)))
        blocks, penalty = ({block_name(k): x for k, x in own.items()} for own in typed.load(study))
        return replace(chosen, blocks=blocks), penalty

    def load(self, study: xr.DataTree) -> tuple[dict[str, xr.DataArray], dict[str, Any]]:
        """The `blocks` and `penalty` arguments: --lasso blocks as typed, then --fused ones."""
        from dcca.genome._select import by_chromosome, select

        penalties = self._penalties(self.names(study))
        regions = by_assay("--region", self.region, list(penalties))
        for name in self.by_chromosome:
            if name not in penalties:
                raise DccaError(
                    f"--by-chromosome {name} needs a penalty too. Add --fused {name} or --lasso {name}."
                )
        blocks, penalty = {}, {}
        for name in penalties:
            whole = select(assay(study, name), *regions[name]) if name in regions else assay(study, name)
            parts = {name: whole}
            if name in self.by_chromosome:
                prefix = f"{name}_" if len(set(self.by_chromosome)) > 1 else ""
                parts = {prefix + label: part for label, part in by_chromosome(whole).items()}
            for key, part in parts.items():
                if key in blocks:
                    raise DccaError(
                        f"An assay and a chromosome would both be the block {key!r}. Rename the assay."
                    )
                blocks[key], penalty[key] = part, penalties[name]
        return blocks, penalty

    def _penalties(self, names: list[str]) -> dict[str, Any]:
        from dcca.solver.penalties._penalties import Fused, Lasso

        typed = [("--lasso", text) for text in self.lasso] + [("--fused", text) for text in self.fused]
        if not typed:
            raise DccaError("Name the blocks with --lasso and --fused, as in: --lasso expr --fused cgh=0.5")
        signs = by_assay("--sign", self.sign, names)
        smoothness = by_assay("--smoothness", self.smoothness, names[len(self.lasso) :])
        penalties: dict[str, Any] = {}
        for (flag, text), name in zip(typed, names, strict=True):
            bounds = text[len(name) + 1 :]
            if name in penalties:
                raise DccaError(
                    f"The assay {name!r} is named twice. For a grid of bounds, write {name}=0.1,0.2"
                )
            grid = [_number(flag, text, bound) for bound in bounds.split(",")] if text != name else []
            options: dict[str, Any] = {"sign": signs[name][-1]} if name in signs else {}
            if name in smoothness:
                options["smoothness"] = _number("--smoothness", name, smoothness[name][-1])
            try:
                kind = Lasso if flag == "--lasso" else Fused
                penalties[name] = kind(grid[0] if len(grid) == 1 else grid or None, **options)
            except DccaError as error:
                raise DccaError(f"{flag} {text}: {error}") from None
        return penalties


def _survival(study: xr.DataTree, time: str, event: str) -> Any:
    """`event` is a column, or COLUMN=VALUE with commas between several values that mean the event."""
    from dcca.inputs._outcomes import Survival

    times = clinical_column(study, time)
    name, value = name_and_value(event, map(str, study["clinical"].data_vars))
    events = clinical_column(study, name)
    values = [value] if value in events.values.tolist() else value.split(",")
    return Survival(times, events, event_value=values if value else None)


@dataclass(frozen=True)
class Outcomes:
    """The clinical columns named as outcomes."""

    quantitative: tuple[str, ...]
    multiclass: tuple[str, ...]
    survival: tuple[tuple[str, str], ...]

    def load(self, study: xr.DataTree) -> list[Any]:
        """Every outcome given: quantitative ones, then classes, then survival."""
        if not (self.quantitative or self.multiclass or self.survival):
            return []
        from dcca.inputs._outcomes import Multiclass, Quantitative

        column = functools.partial(clinical_column, study)
        return [
            *(Quantitative(column(name)) for name in self.quantitative),
            *(Multiclass(column(name)) for name in self.multiclass),
            *(_survival(study, time, event) for time, event in self.survival),
        ]

    def one(self, study: xr.DataTree, *, required: bool = False) -> Any:
        """The only outcome, or None."""
        outcomes = self.load(study)
        if len(outcomes) > 1 or (required and not outcomes):
            raise DccaError(
                "Give one outcome: --quantitative COLUMN, --multiclass COLUMN or --survival TIME EVENT."
            )
        return outcomes[0] if outcomes else None


def say_written(path: str | os.PathLike[str]) -> None:
    click.echo(f"Wrote {without_password(path)}", err=True)


@dataclass(frozen=True)
class Output:
    """Where a result is saved, and any report on it."""

    out: str | None
    force: bool
    report: str | None = None
    folder: str | None = None
    no_patients: bool = False

    def check(self, *stores: str) -> None:
        """Refuse now what `save` would refuse after the work.

        `stores` are the inputs, which are never replaced.
        """
        from dcca.io._store import check_target
        from dcca.reporting._files import check_file

        click.get_current_context().meta.setdefault("held", [])  # The summary will tell of most warnings.
        if self.report is not None:
            check_file(self.report, force=self.force)
        if self.folder is not None:
            from dcca.reporting._folder import check_folder

            if self.report is None:
                raise DccaError("--folder holds the figures and tables of a report. Add --report FILE.")
            check_folder(self.folder, force=self.force)
        if self.out is None:
            return
        for store in stores:
            source, target = (
                path.rstrip("/") if "://" in path else os.path.realpath(path) for path in (store, self.out)
            )
            if f"{target}/".startswith(f"{source}/") or f"{source}/".startswith(f"{target}/"):
                raise DccaError(
                    f"--out {self.out} would write into or over the study {store}. Choose another place."
                )
        check_target(self.out, force=self.force)

    def _where_else(self, result: xr.DataTree) -> str:
        """Return the commands that show what one screen cannot."""
        from dcca.reporting._kind import kind_for

        store = "RESULT" if self.out is None else shlex.quote(without_password(self.out))
        start = "For the rest, add --out RESULT, and then run" if self.out is None else "For the rest, run"
        commands = [f"dcca info {store}", f"dcca query {store} --what {kind_for(result).main}"]
        commands += [f"dcca report {store}"] * (self.report is None)
        return "\n  ".join([f"{start}:", *commands])

    def deliver(self, result: xr.DataTree, color: Any = None, earlier: xr.DataTree | None = None) -> None:
        """Save first, so that a closed pipe cannot lose the work. Then give the summary and the report.

        `earlier` is the result that this one adds to.
        """
        from dcca.reporting._share import without_patients
        from dcca.reporting._summary import on_one_screen, summarize

        meta = click.get_current_context().meta
        before = None if earlier is None else earlier.attrs.get("command")
        result.attrs["command"] = " && ".join(filter(None, [before, meta["typed"]]))
        for key, why in (("excluded", "being named in --exclude"), ("unchosen", "not matching --only")):
            if meta.get(key):
                result.attrs["left_out"] = {**result.attrs["left_out"], why: meta[key]}
        result = without_patients(result) if self.no_patients else result
        told = {" ".join(text.split()) for text in result.attrs["warnings"]}
        meta["held"] = [text for text in meta.get("held", ()) if text not in told]
        try:
            self.save(result)
        finally:
            summary = summarize(result)
            click.echo(on_one_screen(result, summary, self._where_else(result)))
        if self.report is not None:
            from dcca.reporting._report import write_report

            say_written(
                write_report(result, summary, self.report, folder=self.folder, color=color, force=self.force)
            )

    def save(self, result: xr.DataTree) -> None:
        from dcca.reporting._share import save

        if self.out is None:
            click.echo("The result is not saved. Add --out RESULT.zarr to keep it.", err=True)
        else:
            save(result, self.out, patients=not self.no_patients, force=self.force)
            click.echo(f"Saved {without_password(self.out)}", err=True)


@dataclass(frozen=True)
class Resources:
    """Where the work runs."""

    memory: str | None
    cluster: str | None
    quiet: bool

    def __post_init__(self) -> None:
        if self.memory is not None:  # A helper's memory would come on top of the cap.
            ALLOWED.set(False)

    @contextmanager
    def start(self) -> Iterator[dict[str, Any]]:
        """Yield an analysis's `client`, `memory` and `progress` arguments; then close the cluster."""
        where = {"client": None, "memory": self.memory, "progress": not self.quiet}
        if self.cluster is None:
            yield where
            return
        from dcca.cluster import connect

        with connect(self.cluster) as client:
            yield {**where, "client": client}
