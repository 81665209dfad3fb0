"""Where users' own penalties found their base class in the first releases."""

from dcca.solver.penalties._penalties import Penalty as Penalty
