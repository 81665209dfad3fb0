import itertools

import pytest

import dcca


@pytest.fixture
def read(tmp_path):
    """Ingest text, bytes or anything else into a new study, and return the node."""
    numbers = itertools.count()

    def ingest(content, file="table.txt", name="assay", **options):
        if isinstance(content, str | bytes):
            (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / file
        store = tmp_path / f"study{next(numbers)}"
        ingest.summary = dcca.ingest(content, store, name=name, **options)
        return dcca.open(store)[name].to_dataset().compute()

    return ingest
