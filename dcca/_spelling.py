"""Classes that people have typed in several ways."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

# These say that a value is not known, where the others are numbers or the outcomes of follow-up.
_UNKNOWN = re.compile(
    r"[\[(]?(unk(nown)?|missing|n\.?[ad]\.?|n/[ad]|[?.-]+|#(div/0|value|num|ref)!"
    r"|not[ _-]?(known|reported|available|applicable|evaluated|assessed|determined|done|recorded))[\])]?",
    re.IGNORECASE,
)
_GENOTYPE = re.compile(r"([a-z])[/|]?\1")  # AA, Aa and aa are three


def says_unknown(label: str) -> bool:
    return bool(_UNKNOWN.fullmatch(label))


def respellings(labels: Iterable[str]) -> dict[str, str]:
    """The commonest spelling of each label that differs from it only in case, spaces or a full stop."""
    counts = Counter(labels)
    spellings = defaultdict(list)
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if key and not _GENOTYPE.fullmatch(key):
            spellings[key].append(label)
    return {label: usual for usual, *others in spellings.values() for label in others}
