"""The method in plain dense NumPy, sharing no code with dcca."""

from itertools import combinations

import numpy as np
from scipy.optimize import brentq, lsq_linear


def standardize(x):
    return np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0, ddof=1))


def soft(a, t):
    return np.sign(a) * np.maximum(abs(a) - t, 0)


def unit(a):
    return a / np.linalg.norm(a) if a.any() else a


def tv(a, t):
    """Through the dual, a bounded least-squares problem."""
    if len(a) == 1 or t == 0:
        return a
    difference = np.diff(np.eye(len(a)), axis=0).T
    return a - difference @ lsq_linear(difference, a, (-t, t), method="bvls", tol=1e-13).x


def lasso(a, bound, sign=0):
    a = np.where(a * sign < 0, 0, a)
    limit, top = max(1, bound * np.sqrt(len(a))), abs(a) >= abs(a).max() * (1 - 1e-5)
    if not a.any() or abs(unit(a)).sum() <= limit:
        return unit(a)
    if top.sum() >= limit**2:
        return unit(np.sign(a) * top)
    return unit(
        soft(a, brentq(lambda t: abs(unit(soft(a, t))).sum() - limit, 0, abs(a[~top]).max(), xtol=1e-14))
    )


def smoother(x, chromosome, smoothness=0.1):
    """TV on each chromosome of a standardised block, or on each unbroken run of its `kept` features."""
    sigma = np.sqrt(np.mean(np.diff(x, axis=1)[:, np.diff(chromosome) == 0] ** 2) / 2)

    def smooth(a, kept=None):
        kept = np.arange(len(a)) if kept is None else kept
        cuts = np.flatnonzero((np.diff(kept) > 1) | (np.diff(chromosome[kept]) != 0)) + 1
        sizes = [np.sum(chromosome == chromosome[run[0]]) for run in np.split(kept, cuts)]
        return np.concatenate(
            [
                tv(part, smoothness * sigma * np.sqrt(n))
                for part, n in zip(np.split(a, cuts), sizes, strict=True)
            ]
        )

    return smooth


def fit(xs, bounds, *, smoothers=None, signs=None, components=1, sweeps=500, first=None):
    """Each block's weights, features x components, with every cross-product formed and deflated.

    `first` is the blocks' weights end to end, to start from in place of the leading eigenvector.
    """
    count = len(xs)
    smoothers, signs = smoothers or [None] * count, signs or [0] * count
    y = [[(i != j) * xs[i].T @ xs[j] for j in range(count)] for i in range(count)]
    vectors, found = np.linalg.eigh(np.block(y))[1][:, ::-1], []
    vectors = vectors if first is None else first[:, None]

    def objective(w):
        return sum(w[i] @ y[i][j] @ w[j] for i, j in combinations(range(count), 2))

    def run(start):
        w = np.split(start, np.cumsum([x.shape[1] for x in xs])[:-1])
        for _ in range(sweeps):
            before = np.concatenate(w)
            for i in range(count):
                a = sum(y[i][j] @ w[j] for j in range(count))
                if smoothers[i]:
                    a = smoothers[i](a / np.linalg.norm(sum(xs[j] @ w[j] for j in range(count) if j != i)))
                w[i] = lasso(a, bounds[i], signs[i])
            if abs(np.concatenate(w) - before).max() < 1e-8:
                break
        return w

    for c in range(components):
        w = max((run(flip * vectors[:, c]) for flip in ((1, -1) if any(signs) else (1,))), key=objective)
        found.append(w if any(signs) else [v * np.sign(w[0][abs(w[0]).argmax()]) for v in w])
        y = [
            [y[i][j] - (w[i] @ y[i][j] @ w[j]) * np.outer(w[i], w[j]) for j in range(count)]
            for i in range(count)
        ]
    return [np.column_stack(block) for block in zip(*found, strict=True)]


def correlation(xs, weights):
    return np.triu(np.corrcoef([x @ w[:, 0] for x, w in zip(xs, weights, strict=True)]), 1).sum()


def z_scores(f):
    """Each row against all the other rows."""
    others = [np.delete(f, b, 0) for b in range(len(f))]
    return np.array(
        [(row - x.mean(axis=0)) / (x.std(axis=0, ddof=1) + 0.05) for row, x in zip(f, others, strict=True)]
    )


def filled(x, design):
    """Samples x features, with each gap at what the samples that have a value predict from the design."""
    columns = [
        np.where(known, column, design @ np.linalg.lstsq(design[known], column[known])[0])
        for column, known in zip(x.T, ~np.isnan(x.T), strict=True)
    ]
    return np.column_stack(columns)
