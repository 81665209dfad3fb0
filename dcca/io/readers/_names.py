"""What column names usually mean. Names are compared in lower case, without spaces or punctuation."""

import re
from collections.abc import Sequence

from dcca.genome._gene_names import ENTREZ


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def alike(one: str, other: str) -> bool:
    """Whether two ids differ only in their numbers."""
    return re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)


def _words(text: str) -> list[str]:
    return text.split()


def words_of(text: str) -> set[str]:
    return set(text.split())


# Where a table has several of one kind, the earlier is taken.
CHROMOSOME = _words(
    "chromosome chrom chr chromosomename chromosomescaffoldname chrname chrm seqnames seqname seqid contig"
)
POSITION = _words(
    "position pos start chromstart locstart startposition startpos positionbp posbp startbp bp "
    "physicalposition chrposition mapinfo genestart genestartbp txstart positionkb poskb startkb "
    "genomiccoordinate transcriptstartbp chromosomestart segstart segmentstart from"
)
END = _words(
    "end chromend locend stop endposition endpos endbp geneend geneendbp txend transcriptendbp "
    "chromosomeend segend segmentend to"
)
FEATURE_ID = _words(
    "id feature featureid idref probe probeid probesetid probeset probename hugosymbol gene "
    "geneid genesymbol "
    "symbol genename name clone cloneid marker snp rsid mirna ensembl ensemblgeneid compositeelementref "
    "ilmnid targetid phenotypeid pid entitystableid genestableid genestableidversion "
    "ensemblgeneidversion mirnaid"
)
SAMPLE_ID = _words(
    "sample sampleid samples samplename tumorsamplebarcode id patientid patient patients bcrpatientbarcode "
    "casesubmitterid casessubmitterid subject subjectid case caseid barcode gdcaliquot gdcaliquotid aliquot "
    "modelid depmapid iid"
)
SURELY_SAMPLE = [name for name in SAMPLE_ID if name != "id"]
TRANSCRIPT_ID = _words("transcriptid transcriptstableid transcriptstableidversion ensembltranscriptid")
SYMBOL = _words("symbol genesymbol hugosymbol hgncsymbol genename externalgenename ucscrefgenename gene")
BRACKETED = r"\S+ \((\d+|ENSG\d+)\)$"  # DepMap's TP53 (7157)
MARKERS = _words("nummark numprobes nprobes probes markers nummarkers numpointscopyratio")
ANNOTATION = {
    *FEATURE_ID,
    *CHROMOSOME,
    *POSITION,
    *END,
    *TRANSCRIPT_ID,
    *SYMBOL,
    *ENTREZ,
    *MARKERS,
    *_words(
        "locuslink description cytoband band strand length genelength width gc gccontent index rowid taxid "
        "gweight biotype genetype planted gid transcriptids effectivelength efflength"
    ),
}
SEGMENT_VALUE = _words(
    "segmean segmentmean seglog2 segmentvalue segmedianlogr segmedian meanlog2copyratio "
    "log2copyratioposterior50 log2copyratio cnlrmedian"
)
COPY_NUMBER = _words("log2 copynumber totalcopynumber totalcn modaltotalcn modalcn tcnem tcn cnt")
OTHER_SEGMENT_VALUE = _words("value log2ratio logratio logr mean cn ratio")
ALLELE = _words(
    "nmajor nminor nmaj1a nmin1a majorcopynumber minorcopynumber majorcn minorcn lcn lcnem nmaj nmin baf"
)
# Callers that give no total have these pairs of columns, whose sum is the copy number.
BOTH_ALLELES = [("nmajor", "nminor"), ("nmaj", "nmin"), ("nmaj1a", "nmin1a"), ("majorcn", "minorcn")]
BOTH_ALLELES += [("majorcopynumber", "minorcopynumber")]
# What a tool reports of one sample, and nobody calls a sample.
MEASURE = words_of(
    "count counts rawcount rawcounts readcount reads numreads estcounts expectedcount normalizedcount "
    "scaledestimate tpm fpkm rpkm rpm cpm fpkmconflo fpkmconfhi coverage depth weight log2 log2ratio "
    "logratio logr baf beta betavalue copynumber signal pvalue pval padj fdr logfc "
    "log2foldchange basemean"
)
# Rows in which HTSeq and STAR count the reads that belong to no gene.
_UNASSIGNED = _words("no_feature ambiguous too_low_aQual not_aligned alignment_not_unique")
TALLIES = [
    *_UNASSIGNED,
    *(f"__{name}" for name in _UNASSIGNED),
    *_words("N_unmapped N_multimapping N_noFeature N_ambiguous"),
]
# What people call the rows and columns that they add in a spreadsheet.
TOTALS = ["total", "totals", "grand total", "sum", "colsums", "rowsums"]
SUMMARIES = [*TOTALS, "mean", "average", "avg", "median", "stdev", "minimum", "maximum"]
_ENDING = "|".join(
    _words(
        "gz bz2 xz zst zip txt tsv csv tab xlsx sf seg cnr cns call called cr count counts htseq genes "
        "isoforms results bam sam cram sorted bed bedgraph bg"
    )
)
_ENDINGS = re.compile(rf"[._]?(?:ReadsPerGene|Aligned)\.[\w.]+$|(?:\.(?:{_ENDING}))+$", re.IGNORECASE)
_NOT_A_SAMPLE = ("", "quant", "abundance")


def file_samples(paths: Sequence[str]) -> list[str]:
    """The samples that files are named for: without endings, and by folder where the names are all alike."""
    parts = [["", *re.split(r"[/\\]", path)] for path in paths]
    names = [_ENDINGS.sub("", part[-1][-255:]) for part in parts]
    if (len(set(names)) == 1 and len(names) > 1) or any(name in _NOT_A_SAMPLE for name in names):
        levels = ([part[max(-up, -len(part))] for part in parts] for up in range(2, max(map(len, parts))))
        return next((x for x in levels if all(x) and len(set(x)) == len(x)), names)
    if all(accessions := [re.match(r"GSM\d+(?=[._-])", name) for name in names]):
        return [match[0] for match in accessions if match]  # as GEO's own table of samples has them
    while len(names) > 1 and len(last := {name.partition(".")[2].rpartition(".")[2] for name in names}) == 1:
        if not re.match("[A-Za-z]", last.pop()):
            break
        names = [name.rpartition(".")[0] for name in names]
    return names


def find(header: list[str], names: list[str]) -> int | None:
    places = {plain(name): i for i, name in reversed(list(enumerate(header)))}
    return next((places[name] for name in names if name in places), None)
