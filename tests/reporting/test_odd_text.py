"""Users' names stay what they are in files that cannot hold every letter."""

import io
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.escape import unescape

import dcca
from dcca.plot._style import label
from dcca.reporting._figures import as_vectors, one_warning_on_fonts
from dcca.reporting._workbook import as_workbook
from tests.helpers import labelled


@pytest.mark.filterwarnings("ignore:Some names have letters")
@pytest.mark.parametrize("letter", ["\x01", "\x1b", "\uffff"])
def test_a_figure_is_xml_whatever_its_names_hold(letter):
    with one_warning_on_fonts():
        files = as_vectors(lambda ax: label(ax, f"SET{letter}A", "y"), (3, 2), 8)
    assert "SET A" in ElementTree.fromstring(files["svg"]).itertext()


def test_a_name_that_looks_like_an_escape_comes_back_from_the_workbook():
    names = ["a_x000D_", "b_x0041_x0042_", "c"]
    random = np.random.default_rng(0)
    blocks = {name: labelled(random.normal(size=(20, 3))).assign_coords(feature=names) for name in "xy"}
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(dcca.fit(blocks, penalty=dcca.Lasso(1.0)))))
    shown = {
        unescape(cell) for sheet in book for row in sheet.values for cell in row if isinstance(cell, str)
    }
    assert shown >= set(names)
