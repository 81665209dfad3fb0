"""`predict`: an answer for each new sample."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import non_negative, some
from dcca._errors import DccaError, DccaWarning
from dcca._kinds import Has
from dcca.analysis.prediction._flags import Flags
from dcca.analysis.prediction._omics import everyone, omics_of
from dcca.inputs._columns import by_sample, is_known, table
from dcca.inputs._samples import Samples
from dcca.results._nodes import Result, blocks_in, holds, kind_of, need_part, need_patients
from dcca.results._prepared import assays_for
from dcca.results._stacked import Stacked, omics_terms


class NothingToPredict(DccaError):
    """Every sample lacks a clinical value, or too many omics values."""


def kept_blocks(model: Result) -> dict[str, xr.Dataset]:
    """Return the blocks of the model's rule. Refuse what is not a model."""
    if not holds(model, Has.MODEL):
        raise DccaError(
            f"predict needs a result of prevalidate, but got one of {kind_of(model)}. "
            "For scores, use transform."
        )
    need_patients(model, "predict")
    need_part(model, "rule")
    if "parameters" in (settings := model.attrs["settings"]):
        raise DccaError(
            f"This result's rule is your own {settings['rule']}, which a result cannot hold. Predict with "
            'that estimator, or run prevalidate again with rule="ridge".'
        )
    return dict(blocks_in(model, under="rule"))


def _design(model: Result, given: Any, samples: Samples, flags: Flags) -> np.ndarray:
    """The clinical terms as the model coded them; NaN for a sample that lacks a value."""
    settings, levels = model.attrs["settings"], model["samples"]["clinical"].attrs["levels"]
    names, columns = settings["clinical"], table("clinical", given) if settings["clinical"] else {}
    if absent := [name for name in names if name not in columns]:
        raise DccaError(
            f"The model uses {some(names, 20)}, so new samples need them too, but clinical= lacks "
            f"{some(absent, 20)}. Give them there, or in the study's clinical table."
        )
    parts = [np.ones((len(samples), int(settings["intercept"] and model.attrs["model"] != "cox")))]
    for name, values in by_sample({name: columns[name] for name in names}, samples, levels).items():
        if name not in levels and values.dtype == object:
            raise DccaError(f"{name!r} was a number in the model, but now holds text. Correct it.")
        if name in levels and (new := sorted(set(values) - {"", *levels[name]})):
            raise DccaError(
                f"{name!r} has categories that the model never saw ({some(new)}); it knows "
                f"{some(levels[name])}. Correct them, or leave those samples out (--exclude)."
            )
        if name not in levels:
            column = sum(part.shape[1] for part in parts)
            flags.check_clinical(name, values, model["samples"]["clinical"].values[:, column])
        coded = values[:, None] == np.array(levels[name][1:], object) if name in levels else values[:, None]
        parts.append(np.where(is_known(values)[:, None], coded, np.nan))
    return np.hstack(parts)


def _times(stacked: Stacked, times: Any) -> np.ndarray:
    response = stacked.response
    if response.event is None:
        if times is not None:
            raise DccaError("times= (--time) is for a model of survival. Leave it out.")
        return np.zeros(0)
    if times is None:
        return np.array([float(f"{np.median(response.y[response.event == 1]):.3g}")])
    found = np.unique([non_negative("A time", time) for time in np.ravel(times)])
    if (found > response.y.max()).any():
        raise DccaError(
            f"The model followed nobody beyond {response.y.max():g}, so it cannot give survival at "
            f"{found.max():g}. Choose an earlier time, in the units of its outcome."
        )
    return found


def predict(
    model: xr.DataTree,
    blocks: Any,
    *,
    clinical: Any = None,
    times: float | Sequence[float] | None = None,
    restandardize: bool = False,
) -> pd.DataFrame:
    """Predict the outcome of new samples, or of one, with a result of `prevalidate`.

    Each sample and each clinical value is held against what the model was trained on. One that is far from
    that is flagged and gets no prediction, and neither does one that lacks a clinical value or every block. A
    cohort that is on another scale as a whole is refused.

    Parameters
    ----------
    blocks
        Any of the model's blocks by name, or a study with the same assays. Features are matched as in
        `validate`. Those that are absent count as average, up to half of a block's squared weight.
    clinical
        The model's clinical predictors; by default from the study's clinical table.
    times
        At which to give survival; by default the median time of the model's events.
    restandardize
        Use the cohort's own means and deviations, as in `transform`. It must then have the same mix of
        patients as the model's, and each answer depends on the other samples.

    Returns
    -------
    pandas.DataFrame
        A row for each sample that any block has. Its ``prediction`` is the likeliest class, beside
        ``p_<class>``; or a number, with the 95% prediction interval ``lower`` to ``upper``; or the hazard
        relative to the model's average patient, beside ``survival_<time>``. With several blocks, ``blocks``
        names those used. ``flag`` is empty, or says why the row has no prediction.

    Examples
    --------
    >>> table = dcca.predict(dcca.open("model.zarr"), dcca.open("patients.zarr"))  # doctest: +SKIP
    >>> predicted = table[table["flag"] == ""]  # doctest: +SKIP
    """
    assays = assays_for("predict", kept_blocks(model), blocks, own=restandardize)
    names = model.attrs["blocks"]
    if clinical is None:
        clinical = blocks.children.get("clinical") if isinstance(blocks, xr.DataTree) else assays[0].clinical
    stacked, samples = Stacked.of(model), everyone(assays)
    flags = Flags(samples)
    at, design = _times(stacked, times), _design(model, clinical, samples, flags)
    omics = omics_of(model, assays, samples, restandardize)
    for name, reasons in omics.unusual.items():
        flags.add(reasons != "", f"{name}: " + reasons)

    blank, gaps = ~omics.has.any(axis=1), np.isnan(design).any(axis=1)
    for lacking, why in ((blank, "too few omics values"), (gaps, "a missing clinical value")):
        if lacking.any():
            samples.doubts.append(f"There is no prediction for {some(samples.labels[lacking])}, with {why}.")
            flags.add(lacking, why)
    if (blank | gaps).all():
        raise NothingToPredict(" ".join(dict.fromkeys(samples.doubts)))
    if (partly := ~blank & ~omics.has.all(axis=1)).any():
        lacked = some(np.array(names)[~omics.has[partly].all(axis=0)])
        samples.doubts.append(
            f"{partly.sum()} samples lack a block ({lacked}), and are predicted from the rest."
        )

    parts = []
    for used in np.unique(omics.has[~blank & ~gaps], axis=0):
        rows = np.flatnonzero((omics.has == used).all(axis=1) & ~gaps)
        outer = stacked.outer(used)
        samples.doubts.extend([f"The outer model is flagged: {outer.model.flag}."] * bool(outer.model.flag))
        if not outer.uses_omics:
            samples.doubts.append(
                f"What was learnt from {some(np.array(names)[used])} did not predict held-out samples, so "
                "it is not used. Those predictions rest on the clinical predictors alone, if any."
            )
        terms = omics_terms(omics.predictor, omics.alone, used)
        if outer.uses_omics:
            flags.check_predictor(rows, terms[rows], stacked.omics_seen(used))
        columns = outer.answers(np.column_stack([design, terms])[rows], at)
        columns |= {"blocks": ", ".join(np.array(names)[used])} if stacked.alone is not None else {}
        parts.append(pd.DataFrame(columns, rows))
    for doubt in dict.fromkeys(samples.doubts):
        warnings.warn(doubt, DccaWarning, stacklevel=2)
    answers = pd.concat(parts)
    answers = answers[flags.text[answers.index] == ""].reindex(range(len(samples))).assign(flag=flags.text)
    return answers.set_axis(pd.Index(samples.labels, name="sample"))
