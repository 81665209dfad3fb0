"""Protein tables of MaxQuant, FragPipe and AlphaPept: intensities among statistics, with 0 for unseen."""

import re

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers._cells import looks_numeric
from dcca.io.readers._names import find, plain
from dcca.io.readers._table import Table

# From the best measure to the last resort. MaxQuant puts the sample last, and the others first.
_MEASURES = {
    "LFQ intensity": r"LFQ[ .]intensity[ .](.+)|(.+)[ .]MaxLFQ[ .]Intensity|(.+)_LFQ",
    "Reporter intensity corrected": r"Reporter[ .]intensity[ .]corrected[ .](.+)",
    "Razor Intensity": r"(.+)[ .]Razor[ .]Intensity",
    "Intensity": r"Intensity[ .](.+)|(.+)(?<![ .]Total)(?<![ .]Unique)(?<!MaxLFQ)(?<!Razor)[ .]Intensity",
    "iBAQ": r"iBAQ[ .](?!peptides$)(.+)",
}
_IDS = ["proteinids", "majorityproteinids", "proteinid"]
_MOST_COLUMNS = 50_000


def lay_out_proteins(table: Table) -> bool:
    """Leave one intensity for each sample. False if this is no such table."""
    header, asked = table.header, table.options.value_column
    if len(header) > _MOST_COLUMNS:
        return False
    identifier, found = find(header, _IDS), {}
    for measure, pattern in _MEASURES.items():
        matches = enumerate(map(re.compile(pattern, re.IGNORECASE).fullmatch, header))
        if samples := {i: match[match.lastindex or 0] for i, match in matches if match}:
            found[measure] = samples
    if (
        not found
        or (identifier is None and "LFQ intensity" not in found)
        or (asked in header[1:] and asked not in found)
    ):
        return False
    chosen = next((x for x in found if asked is None or plain(x) == plain(asked)), None)
    if chosen is None:
        raise DccaError(f"{table.name} has for each sample: {some(found)}. Choose one with --value-column.")
    others = set(range(len(header))) - {identifier or 0, *found[chosen]}
    if identifier is None and not any(looks_numeric(row.cells[i]) for row in table.head() for i in others):
        return False  # a plain matrix, whose samples have such names
    symbol = find(header, ["genenames", "genename", "genes", "gene"])
    table.tool, table.identifier, table.ignored = "Protein table", identifier or 0, others - {symbol}
    table.missing, table.decoys = ["0"], "^(REV|CON)__"
    for i, sample in found[chosen].items():
        header[i] = sample
    if symbol in others:
        header[symbol] = "symbol"
    table.options.notes.append(
        f"Values are each sample's {chosen!r} (see --value-column), with 0 as missing."
    )
    return True
