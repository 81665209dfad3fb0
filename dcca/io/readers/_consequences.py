"""What a mutation does to its protein, in the words of MAF, of the Sequence Ontology and of ANNOVAR."""

import re

from dcca._spelling import says_unknown
from dcca.io.readers._cells import MISSING
from dcca.io.readers._names import plain, words_of

_CHANGING = words_of(
    # MAF
    "missensemutation nonsensemutation nonstopmutation frameshiftdel frameshiftins inframedel inframeins "
    "splicesite translationstartsite startcodonsnp startcodondel startcodonins stopcodondel stopcodonins "
    "denovostartinframe denovostartoutofframe missense nonsense nonstop frameshift inframe indel fusion "
    # The Sequence Ontology, with or without the ending "variant"
    "stopgained stoplost startlost initiatorcodon spliceacceptor splicedonor proteinaltering codingsequence "
    "inframeinsertion inframedeletion disruptiveinframeinsertion disruptiveinframedeletion exonloss "
    "conservativeinframeinsertion conservativeinframedeletion transcriptablation rareaminoacid genefusion "
    "bidirectionalgenefusion featuretruncation "
    # ANNOVAR
    "nonsynonymous nonsynonymoussnv stopgain stoploss startloss splicing frameshiftinsertion "
    "frameshiftdeletion frameshiftsubstitution nonframeshiftinsertion nonframeshiftdeletion "
    "nonframeshiftsubstitution"
)
_SILENT = words_of(
    # MAF
    "silent intron 3utr 5utr 3flank 5flank igr rna lincrna spliceregion targetedregion couldnotdetermine "
    # The Sequence Ontology
    "synonymous stopretained startretained incompleteterminalcodon splicedonorregion splicedonor5thbase "
    "splicepolypyrimidinetract 3primeutr 5primeutr 5primeutrprematurestartcodongain upstreamgene "
    "downstreamgene intergenic intergenicregion intragenic noncodingtranscript noncodingtranscriptexon "
    "noncodingexon nmdtranscript codingtranscript maturemirna regulatoryregion tfbindingsite tfbsablation "
    "featureelongation transcriptamplification sequencefeature sequence exon "
    # ANNOVAR
    "synonymoussnv intronic exonic upstream downstream utr3 utr5 ncrnaexonic ncrnaintronic ncrnasplicing"
)


def changes_protein(consequence: str) -> bool | None:
    """None if the words are not known. Of several, as in a&b, one that changes the protein is enough."""
    if consequence in MISSING or says_unknown(consequence):
        return False
    terms = {plain(term).removesuffix("variant") for term in re.split("[&,;]", consequence)}
    if terms & _CHANGING:
        return True
    return False if terms <= _SILENT else None
