"""The test of a gap, against clouds of even density."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dcca.cluster._stage import Named, Stage
from dcca.engine._run import Run
from dcca.solver.blocks._pool import Pool
from dcca.stats._gaps import clearest_gaps, fewest_points
from dcca.stats._permutation import p_values
from dcca.stats._random import Stream, generator

_FIRST_DRAWS, _DRAWS, _MOST_DRAWS = 99, 999, 19_999
_HOPELESS = 5  # of the first draws that reach the gap, beyond those that its level allows
_MOST_POINTS = 1000  # With more, the law of an even cloud's z no longer changes.
_FLAT_AXES = 3  # Any others are normal. Hardly a cohort is even in more, and each costs power.
_BATCH_VALUES = 1 << 18


@dataclass(frozen=True)
class _Cube:
    """Its first axes have flat densities. No law with one peak shows gaps more readily than that."""

    points: int
    dimensions: int
    seed: int


def _even_z(cube: _Cube, numbers: list[int], pool: Pool) -> Named:
    shape = cube.points, cube.dimensions
    clouds = np.array([generator(cube.seed, Stream.GAPS, i).random(shape, np.float32) for i in numbers])
    clouds[..., _FLAT_AXES:] = ndtri(clouds[..., _FLAT_AXES:].clip(1e-6, 1 - 1e-6))
    return {"z": clearest_gaps(clouds, fewest_points(cube.points)).z}


class GapTest:
    """It keeps its draws, which serve every cloud of one size."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._drawn: dict[_Cube, np.ndarray] = {}

    def _null(self, cube: _Cube, count: int) -> np.ndarray:
        drawn = self._drawn.get(cube, np.zeros(0))
        if len(drawn) < count:
            batch = max(_BATCH_VALUES // (cube.points * cube.dimensions), 1)
            stage = Stage("gaps", _even_z, cube, count, {"z": ()}, batch)
            with Run() as run:
                run.runner.fit_within(0, 1, tiny=True)
                (more,) = run.replicates(replace(stage, first=len(drawn)))
            drawn = self._drawn[cube] = np.r_[drawn, more["z"]]
        return drawn[:count]

    def p_value(self, z: float, shape: tuple[int, ...], level: float) -> float:
        """Return the p-value of the clearest gap in a cloud of this shape, finely enough to meet `level`."""
        if not z > 0:
            return 1.0
        cube = _Cube(min(shape[0], _MOST_POINTS), shape[1], self._seed)
        p_value = float(p_values(z, self._null(cube, _FIRST_DRAWS)))
        if p_value > level + _HOPELESS / _FIRST_DRAWS:
            return p_value
        return float(p_values(z, self._null(cube, int(np.clip(3 / level, _DRAWS, _MOST_DRAWS)))))
