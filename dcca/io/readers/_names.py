"""What column names usually mean. Names are compared in lower case, without spaces or punctuation."""

import re


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _words(text: str) -> list[str]:
    return text.split()


# Where a table has several of one kind, the earlier is taken.
CHROMOSOME = _words("chromosome chrom chr chromosomename chrname chrm seqnames seqname seqid contig")
POSITION = _words(
    "position pos start chromstart locstart startposition startpos positionbp posbp startbp bp "
    "physicalposition chrposition mapinfo genestart genestartbp txstart positionkb poskb startkb"
)
END = _words("end chromend locend stop endposition endpos endbp geneend geneendbp txend")
FEATURE_ID = _words(
    "id feature featureid idref probe probeid probesetid probeset probename hugosymbol gene "
    "geneid genesymbol "
    "symbol genename name clone cloneid marker snp rsid mirna ensembl ensemblgeneid compositeelementref"
)
SAMPLE_ID = _words(
    "sample sampleid samples samplename tumorsamplebarcode id patientid patient patients bcrpatientbarcode "
    "subject subjectid case caseid barcode"
)
ANNOTATION = {
    *FEATURE_ID,
    *CHROMOSOME,
    *POSITION,
    *END,
    *_words(
        "entrezgeneid entrezid entrez entrezgene ncbigeneid locusid locuslink description "
        "cytoband band strand "
        "length genelength width gc gccontent nummark numprobes index rowid taxid gweight biotype "
        "genetype planted"
    ),
}
SEGMENT_VALUE = _words("segmean segmentmean seglog2 segmentvalue")
OTHER_SEGMENT_VALUE = _words("value log2 log2ratio logr mean cn copynumber")


def find(header: list[str], names: list[str]) -> int | None:
    places = {plain(name): i for i, name in reversed(list(enumerate(header)))}
    return next((places[name] for name in names if name in places), None)
