import numpy as np
from distributed.protocol import deserialize, serialize

from dcca.cluster._parcel import Parcel


class Meddler:
    """Adds to its owner while it is pickled, as a task on another thread may."""

    def __init__(self, owner, times):
        self.owner, self.times = owner, times

    def __reduce__(self):
        if len(self.owner) < self.times:
            self.owner[len(self.owner)] = None
        return str, ("meddler",)


def test_a_value_travels_while_a_task_adds_to_it():
    content = {"values": np.arange(3.0)}
    content["meddler"] = Meddler(content, 12)
    arrived = deserialize(*serialize(Parcel(content), on_error="raise")).content
    assert arrived["values"].tolist() == [0, 1, 2]
    assert len(arrived) == 12


def test_arrays_are_not_copied_on_the_way():
    values = np.arange(100_000.0)
    assert np.shares_memory(deserialize(*serialize(Parcel([values]))).content[0], values)
