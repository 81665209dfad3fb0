"""Whatever is done to a file, reading it gives a DccaError, or numbers that are in it."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest

from dcca import DccaError
from dcca.io import _job
from dcca.io._labels import arrange
from dcca.io.readers._annotate import annotate
from dcca.io.readers._clinical import read_clinical
from dcca.io.readers._files import File
from dcca.io.readers._model import Options
from tests.io.gdc import STAR
from tests.io.test_cases import CASES, GFF3, source

PIECES = [
    "",
    "\t",
    "\n",
    ",",
    ";",
    '"',
    "#",
    "!",
    " ",
    "-1",
    "0",
    "1e99",
    "NA",
    "\0",
    "é",
    "²",
    "9" * 25,
    ":",
]
SAMPLES = {
    **{path.name: path.read_text() for path in sorted(CASES.iterdir()) if path.suffix != ".xlsx"},
    "star.tsv": STAR + "g1\tA\tlncRNA\t7\t3\t4\t5.5\t1.5\t2.5\n",
    "two.txt": "g1\t1\ng2\t2\n__no_feature\t9\n",
    "genes.gff3": source(GFF3),
    "sheet.tsv": "File ID\tFile Name\tSample ID\tSample Type\nu\tensembl.tsv\ta, b\tNormal, Tumor\n",
    "sheet.csv": "ensembl.tsv,a\nother.tsv,b\n",
}


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        parts = re.split(chance.choice([r"([\t,\n])", r"(\n)", r"(.)"]), text)
        at = chance.randrange(len(parts))
        parts[at] = chance.choice([chance.choice(PIECES), chance.choice(parts), parts[at] * 2])
        text = "".join(parts[: at + 1] if chance.random() < 0.15 else parts)
    return text


def assert_from(text, values, kind=""):
    """Each value is a whole run of digits and marks in the text, read in one of the decimal conventions."""
    found = set()
    for cell in re.split(r"""[\s;|"=:]""", text.replace("\u2212", "-")):
        spellings = [cell.replace(",", ""), cell.replace(".", "").replace(",", "."), *cell.split(",")]
        for spelling in spellings:
            with suppress(ValueError):
                found.add(float(spelling))
    values, found = np.unique(values[~np.isnan(values)]), np.array([x for x in found if np.isfinite(x)])
    if kind == "MAF":
        assert set(values) <= {0, 1}
    elif kind == "segments":  # a bin is a mean of what covers it
        assert ((found.min() - 1e-6 <= values) & (values <= found.max() * 1.000001 + 1e-6)).all()
    else:
        assert np.isclose(values[:, None], found, rtol=1e-6, atol=0).any(axis=1).all(), (text, values)


def read_every_way(path):
    """All of an ingest but the writing, which would take most of the time."""
    own, theirs = path.read_text(encoding="utf-8"), (CASES / "ensembl.tsv").read_text()
    options, genes = Options(bin_width=10**6), File.of(CASES / "ensembl.tsv")

    def clinical(table):
        for _, values in read_clinical(table)[2]:
            if values.dtype != object:
                assert_from(own, values.astype(float))

    def labels(reading, text=own):
        for values in reading.batches:
            assert_from(text, values, reading.format)
        arrange(reading.features, options, average=False)
        return reading.features

    for way in (
        lambda: labels(_job.open_assay(path, "", options)),
        lambda: labels(_job.open_assay(path, "", Options(samples_in_rows=True))),
        lambda: labels(_job.open_files([File.of(path)] * 2, None, options)),
        lambda: clinical(_job.open_clinical(path, options)),
        lambda: annotate(
            labels(_job.open_assay(genes, "", options), theirs), _job.open_table(path, options, "")
        ),
        lambda: _job.open_files([genes], path, options),
    ):
        with suppress(DccaError):
            way()


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_its_own_numbers_or_a_message(name, tmp_path):
    chance = random.Random(name)
    for _ in range(3):
        (tmp_path / name).write_text(damaged(SAMPLES[name], chance), encoding="utf-8")
        read_every_way(tmp_path / name)
