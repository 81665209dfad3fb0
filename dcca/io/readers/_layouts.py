"""The tables that particular tools write, known by their columns."""

import re

from dcca._checks import some
from dcca.genome._alleles import ALLELES
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, looks_numeric
from dcca.io.readers._names import alike, file_samples, plain
from dcca.io.readers._table import Table, filled

# Tables of one sample: the column of ids, that of the values, and others by which the tool is known.
_ONE_SAMPLE = {
    "GDC STAR counts": "geneid tpmunstranded unstranded",
    "STAR counts": "geneid unstranded strandedfirst strandedsecond",
    "GDC gene-level copy number": "geneid copynumber mincopynumber",
    "GDC miRNA isoforms": "isoformcoords readspermillionmirnamapped",
    "GDC miRNA": "mirnaid readspermillionmirnamapped",
    "GDC methylation": "compositeelementref betavalue",
    "Salmon": "name tpm effectivelength numreads",
    "kallisto": "targetid tpm efflength estcounts",
    "RSEM isoforms": "transcriptid tpm expectedcount isopct",
    "RSEM genes": "geneid tpm expectedcount effectivelength",
}
_ABOVE = re.compile(r"#|sep=|browser |track .*=")
_PEDIGREE = _names.words_of("fid sid pat mat sex phenotype pheno1")
_CNVKIT = {"chromosome", "start", "end", "gene", "log2"}
_FEATURE_COUNTS = ["geneid", "chr", "start", "end", "strand", "length"]


def name_bare_columns(table: Table) -> bool:
    """Give a header to a file of a kind that has none. False if this is not one."""
    rows = [row for row in table.opening if not _ABOVE.match(" ".join(row.cells[:3]))]
    if not rows or plain((cells := rows[0].cells)[0]) in {"", *_names.ANNOTATION, *_names.SAMPLE_ID}:
        return False
    width = max(filled(row.cells) for row in rows)
    numeric = [looks_numeric(cell) or cell in MISSING for cell in cells[: min(width, 20)]]
    if len(numeric) < width or (not cells[width - 1] and not alike(cells[0], rows[-1].cells[0])):
        return False
    serial = len(rows) > 2 and all(re.search(r"\d", row.cells[0]) for row in rows[1:])
    if serial and not re.search(r"\d", cells[0]) and cells[0] != "N_unmapped" and width == 2:
        return False  # a word above numbered ids heads them
    if cells[0] == "N_unmapped" and width == 4:
        header = ["gene_id", "unstranded", "stranded_first", "stranded_second"]
    elif width == 2 and numeric[1]:
        header, table.value = ["id", "column 2"], 1
    elif width == 3 and numeric[1:] == [False, True] and cells[0].startswith("ENS"):  # HTSeq, with names
        header, table.value = ["id", "symbol", "column 3"], 2
    elif width == 4 and all(numeric[1:]) and table.suffix in (".bedgraph", ".bg"):
        header, table.zero_based = ["chrom", "start", "end", "value"], True
    elif width >= 5 and all(numeric[2:4]) and table.suffix == ".seg":
        header = ["sample", "chrom", "start", "end", *(f"column {i + 1}" for i in range(4, width))]
    else:
        return False
    table.header, table.start = header, rows[0].line
    table.options.notes.append("There is no header: the first row is data.")
    return True


def _is_cnvkit(table: Table, names: list[str]) -> bool:
    if table.suffix in (".cns", ".cnr"):
        return set(names) >= _CNVKIT - {"gene"}
    return len(table.header) < 30 and set(names) >= _CNVKIT and names[0] != "gene"


def know_tool(table: Table) -> None:
    """Set what the table's maker is known to mean by its columns."""
    names = [plain(name) for name in table.header[:30]]
    if tool := next((x for x, marks in _ONE_SAMPLE.items() if set(marks.split()) <= set(names)), None):
        table.tool, (table.identifier, table.value) = tool, map(names.index, _ONE_SAMPLE[tool].split()[:2])
        while leading := next((row for row in table.opening if row.line >= table.start), None):
            if leading.cells[0] not in _names.TALLIES:  # they may lack their last, empty cells
                break
            table.start = leading.line + 1
            table.tallies.append(leading.cells[0])
    elif _is_cnvkit(table, names):
        table.tool, table.zero_based = "CNVkit segments", True
        if names[0] == "chromosome" and "probes" not in names and table.suffix != ".cns":
            table.tool, table.value, table.by_place = "CNVkit bins", names.index("log2"), True
    elif names[:6] == _FEATURE_COUNTS:
        table.tool, table.exons = "featureCounts", True
        table.ignored.add(4)  # a strand for each exon
        table.header[6:] = file_samples(table.header[6:])
    elif {"hugosymbol", "entrezgeneid", "entitystableid"} & set(names[:2]):
        table.tool = "cBioPortal matrix"
    elif _is_bed(table, names):
        table.tool, table.zero_based = "BED", True
        if not any(looks_numeric(row.cells[3]) or row.cells[3] in MISSING for row in table.head()):
            table.identifier = 3


def know_plink(table: Table) -> bool:
    """PLINK's dosages: .raw has a row for each sample, and .traw a column. Pedigrees are no genotypes."""
    header = table.header
    ends = {plain(header[i]): i for i in (*range(len(header))[-7:], *range(len(header))[:7])}
    names = [plain(name) for name in header[:6]]
    if "iid" in ends and ("fid" in ends or {"pat", "mat", "sex"} <= ends.keys()):
        table.tool, table.turned, table.identifier = "PLINK table", True, ends["iid"]
        table.ignored = {i for name, i in ends.items() if name in _PEDIGREE}
        if table.ignored:
            table.options.notes.append(
                f"Columns left out: {some((table.header[i] for i in sorted(table.ignored)), 7)}."
            )
    elif names == ["chr", "snp", "cm", "pos", "counted", "alt"]:
        table.tool, table.identifier, table.ignored, table.annotations = "PLINK table", 1, {2}, {4, 5}
        table.header[4:6], table.zero_is_unplaced = ALLELES, True
        # Samples are FID_IID, and the family is often 0 or the same again.
        if all(matches := [re.fullmatch(r"0_(.+)|(.+)_\2", name) for name in table.header[6:]]):
            table.header[6:] = [match[1] or match[2] for match in matches if match]
    return table.tool == "PLINK table"


def _is_bed(table: Table, names: list[str]) -> bool:
    if len(names) < 4 or names[0] not in _names.CHROMOSOME or names[2] not in _names.END:
        return False
    return table.suffix == ".bed" or names[1] == "chromstart" or names[3] in ("phenotypeid", "pid")
