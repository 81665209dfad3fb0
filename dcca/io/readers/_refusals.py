"""Files that hold no assay, known by name so that the message can say what to ingest instead."""

from dcca._errors import DccaError
from dcca.io.readers._gtf import is_gtf
from dcca.io.readers._names import plain
from dcca.io.readers._table import Table

_GISTIC = "Ingest all_data_by_genes.txt, all_thresholded.by_genes.txt, or the segments that GISTIC was given."
_VCF = (
    "a VCF file",
    "Make a table of dosages with `plink2 --vcf FILE --export A`, and ingest its .raw file. "
    "For somatic mutations, ingest a MAF file.",
)
# Names that stand together in one of the first rows; what the file is, and the remedy.
_KNOWN = {
    "chrom pos id ref alt qual filter info": _VCF,
    "mtd mztabversion": ("an mzTab file", "Export a table with a column for each sample."),
    "gscore averageamplitude": ("GISTIC's table of scores", _GISTIC),
    "ampfrequency ampqvalue": ("GISTIC's table of arms", _GISTIC),
    "widepeakboundaries": ("GISTIC's list of genes", _GISTIC),
    "peakstart peakend genesinregion": ("GISTIC's table of peaks", _GISTIC),
    "site1hugosymbol site2hugosymbol": (
        "cBioPortal's table of structural variants",
        "Make a table of genes by samples, with 1 for an event and 0 for none.",
    ),
}


def refuse_known(table: Table) -> None:
    rows = [table.header] if table.header else [row.cells for row in table.opening]
    last_comment = [cells for cells in rows if cells[0].startswith("#")][-1:]
    body = [cells for cells in rows[:200] if not cells[0].startswith("#")][:5]
    names = [set(map(plain, cells[:60])) for cells in last_comment + body]
    found = next((x for marks, x in _KNOWN.items() if any(set(marks.split()) <= row for row in names)), None)
    if rows and rows[0][0].startswith("##fileformat=VCF"):
        found = _VCF
    elif not table.header and is_gtf(table):
        found = "a GTF or GFF3 file", "Give it as --annotation with an assay."
    if found:
        raise DccaError(f"{table.name} is {found[0]}, and not a matrix of samples. {found[1]}")
