"""How well a pre-validated model predicts the samples that it did not see, and what it rests on."""

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.results._nodes import Result, described, holds, need_part, need_patients
from dcca.results._stacked import Stacked
from dcca.solver.replicates._response import Response


def held_out(result: Result) -> tuple[Response, pd.DataFrame]:
    """The outcome, and the whole model's answers for it."""
    need_patients(result, "The held-out performance")
    if not holds(result, Has.MODEL):
        raise DccaError("This needs a result of prevalidate.")
    need_part(result, "outcomes")
    stacked = Stacked.of(result)
    return stacked.response, stacked.held_out(np.ones(len(result.attrs["blocks"]), bool))


def class_probabilities(response: Response, answers: pd.DataFrame) -> np.ndarray:
    return answers[[f"p_{label}" for label in response.classes]].to_numpy()


def confusion(response: Response, answers: pd.DataFrame) -> np.ndarray:
    """Counts of true x predicted classes."""
    counts = np.zeros((len(response.classes),) * 2, int)
    np.add.at(counts, (response.y.astype(int), class_probabilities(response, answers).argmax(axis=1)), 1)
    return counts


def roc(member: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The false and true positive rates at each threshold, and the area under them."""
    level = np.unique(-p, return_inverse=True)[1]
    false, true = (np.r_[0, np.cumsum(np.bincount(level, own)) / own.sum()] for own in (~member, member))
    return false, true, float(np.sum(np.diff(false) * (true[1:] + true[:-1]) / 2))


def concordance(response: Response, risk: np.ndarray) -> float:
    """Harrell's C-index."""
    assert response.event is not None
    time, died, agree, pairs = response.y, response.event == 1, 0.0, 0
    for i in np.flatnonzero(died):
        later = risk[(time > time[i]) | ((time == time[i]) & ~died)]
        agree, pairs = agree + np.sum(later < risk[i]) + np.sum(later == risk[i]) / 2, pairs + len(later)
    return agree / pairs if pairs else np.nan


def measures(response: Response, answers: pd.DataFrame) -> dict[str, float]:
    if response.kind == "survival":
        return {"c_index": concordance(response, answers["prediction"].to_numpy())}
    if response.kind == "quantitative":
        squares = np.mean((response.y - answers["prediction"]) ** 2)
        return {"r_squared": 1 - squares / response.y.var(), "root_mean_squared_error": np.sqrt(squares)}
    p, counts, y = (
        class_probabilities(response, answers),
        confusion(response, answers),
        response.y.astype(int),
    )
    return {
        "accuracy": np.trace(counts) / len(y),
        "balanced_accuracy": np.mean(np.diag(counts) / counts.sum(axis=1)),
        "log_loss": -np.mean(np.log(np.maximum(p[np.arange(len(y)), y], 1e-15))),
    }


def by_blocks(result: Result) -> pd.DataFrame:
    """The held-out measures with every block, without each, and with none."""
    stacked, names = Stacked.of(result), np.array(result.attrs["blocks"])
    sets = {"all": names == names}
    if stacked.alone is not None:
        sets |= {f"without {name}": names != name for name in names}
    sets["none"] = ~sets["all"]
    rows = [measures(stacked.response, stacked.held_out(used)) for used in sets.values()]
    return pd.DataFrame(rows, pd.Index(list(sets), name="blocks")).reset_index()


def heaviest(result: Result, count: int) -> pd.DataFrame:
    """The features of the kept rule with the largest weights; with many classes, so many for each.

    A centroid's weight compares a gene with the other genes, so its genes are ordered by how much the
    classes differ in them, and `higher_in` gives the direction.
    """
    classes, parts = result.attrs["outcome"]["classes"], []
    for name in result.attrs["blocks"]:
        node = result["rule"][name].to_dataset()
        weight = node["weight"].values
        if weight.shape[1] > 1:  # the classes' shares sum to 1
            weight = np.column_stack([-weight.sum(axis=1), weight])
        for k, own in enumerate(weight.T):
            size = abs(node["difference"].values if "difference" in node else own)
            top = np.argsort(-size, kind="stable")[: min(count, np.count_nonzero(size))]
            label = {"class": classes[k]} if weight.shape[1] > 1 else {}
            table = described(node, top).filter(["feature", "symbol", "chromosome", "position"])
            if "difference" in node:
                negative, positive = Stacked.classes_of(result)
                table["higher_in"] = np.where(node["difference"].values[top] > 0, positive, negative)
            parts.append(
                pd.DataFrame({**label, "block": name, **table, "weight": own[top], "size": size[top]})
            )
    table = pd.concat(parts, ignore_index=True).sort_values("size", ascending=False, kind="stable")
    table = table[[*table.columns.drop(["weight", "size"]), "weight"]]
    if "class" not in table:
        return table.head(count)
    return table.groupby("class").head(count).sort_values("class", kind="stable")


def is_centroid(result: Result) -> bool:
    return result.attrs["settings"]["rule"] == "centroid"


def by_deviation(result: Result) -> bool:
    """A continuous predictor may span far less than one unit, which makes its plain ratio huge."""
    binary = is_centroid(result) and result.attrs["settings"]["misses"] is not None
    return not binary and bool(result["ratio_per_deviation"].notnull().any())
