"""Where users' own penalties found their weights in the first releases."""

from dcca.solver.blocks._weights import Dense as Dense
