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
    "Reporter intensity": r"Reporter[ .]intensity[ .](\d+(?:[ .].+)?)",
    "Razor Intensity": r"(.+)[ .]Razor[ .]Intensity",
    "Intensity": r"Intensity[ .](.+)|(.+)(?<![ .]Total)(?<![ .]Unique)(?<!MaxLFQ)(?<!Razor)[ .]Intensity",
    "iBAQ": r"iBAQ[ .](?!peptides$)(.+)",
}
_IDS = ["proteinids", "majorityproteinids", "proteinid"]
# MaxQuant puts a plus in these columns. R and spreadsheets may have made it TRUE.
_MARKS = {"reverse", "decoy", "contaminant", "potentialcontaminant", "onlyidentifiedbysite"}
_MARKED, _DECOY = r"(?i)^('?\+|true)$", "^((REV|CON)__|rev_|contam_)"
_LABELS = {"L", "M", "H"}
_MOST_COLUMNS = 50_000


def _without_sums(samples: dict[int, str], reporters: bool) -> dict[int, str]:
    """Keep each channel of each experiment, such as "L liver" or "3 plex1".

    MaxQuant also writes a channel's sum over the experiments ("L", "3"), and an experiment's sum over its
    labels ("liver"). Neither is a sample.
    """
    parts = [re.split("[ .]", name, maxsplit=1) for name in samples.values()]
    pairs = {(part[0], part[1]) for part in parts if len(part) == 2}
    if reporters:
        sums = {channel for channel, _ in pairs if channel.isdecimal()}
    else:
        labelled = any(label == "L" and ("H", name) in pairs for label, name in pairs)
        sums = {name for label, name in pairs if label in _LABELS} | _LABELS if labelled else set()
    return {i: name for i, name in samples.items() if name not in sums}


def _decoys(header: list[str], identifier: int) -> dict[int, str]:
    """FragPipe's prefixes are in its column Protein, and not in the ids."""
    names = [plain(name) for name in header]
    found = {i: _DECOY for i, name in enumerate(names) if i == identifier or name == "protein"}
    return found | {i: _MARKED for i, name in enumerate(names) if name in _MARKS}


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
    samples = _without_sums(found[chosen], reporters=chosen.startswith("Reporter"))
    others = set(range(len(header))) - {identifier or 0, *samples}
    if identifier is None and not any(looks_numeric(row.cells[i]) for row in table.head() for i in others):
        return False  # a plain matrix, whose samples have such names
    symbol = find(header, ["genenames", "genename", "genes", "gene"])
    table.tool, table.identifier, table.ignored = "Protein table", identifier or 0, others - {symbol}
    table.missing, table.decoys = ["0"], _decoys(header, identifier or 0)
    for i, sample in samples.items():
        header[i] = sample
    if symbol in others:
        header[symbol] = "symbol"
    table.options.notes.append(
        f"Values are each sample's {chosen!r} (see --value-column), with 0 as missing."
    )
    if sums := [name for i, name in found[chosen].items() if i not in samples]:
        table.options.notes.append(f"Each channel is a sample. Left out, as sums of channels: {some(sums)}.")
    return True
