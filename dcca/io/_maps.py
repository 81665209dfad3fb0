"""The tree that holds a map of each pair of blocks."""

from typing import Any

import xarray as xr

from dcca._checks import some


class Maps(xr.DataTree):
    """A DataTree with the node ``expr/cgh``, which also gives it as a Dataset under ``["expr", "cgh"]``."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            return super().__getitem__(key)
        names, blocks = [str(name) for name in key], self.attrs.get("blocks", [])
        if len(names) != 2 or len(set(names) & set(blocks)) != 2:
            raise KeyError(f"{key!r} is not a pair of different blocks. The blocks are: {some(blocks, 30)}.")
        first, second = sorted(names, key=blocks.index)
        return self.children[first].children[second].to_dataset().transpose(*(f"cell_{x}" for x in names))
