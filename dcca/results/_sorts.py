"""The sorts of finding, and how each is spoken of. Other code asks a sort's fields, and never its name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sort:
    name: str
    score: str  # what its score is, as the methods say it
    more: tuple[str, str]  # says in a sentence that its score is above, and below, that of other patients
    more_in_heading: tuple[str, str]
    carried: bool = False  # Its score is 1 for a carrier and 0 for the rest, and is not standardised.
    named_by_events: bool = False  # Its heading begins with the events that it follows.
    is_class: bool = False  # Its findings part the patients between them, and each has a median survival.


_COMMONER = "commoner", "rarer"
_STRONGER = "stronger", "weaker"
COMPONENT = Sort(
    "component",
    "the mean of a component's standardised scores, which in a discovery were held out",
    ("higher", "lower"),
    ("high", "low"),
    named_by_events=True,
)
LOCUS = Sort("locus", "a locus's log ratio, given its arm's", _STRONGER, _STRONGER)
ARM = Sort("arm", "whether an arm was gained or lost", _COMMONER, _COMMONER, carried=True)
MUTATION = Sort("mutation", "whether a gene was mutated", _COMMONER, _COMMONER, carried=True)
SUBTYPE = Sort(
    "subtype", "whether a patient was of a subtype", _COMMONER, _COMMONER, carried=True, is_class=True
)
SORTS = {sort.name: sort for sort in (SUBTYPE, COMPONENT, LOCUS, ARM, MUTATION)}  # in the order of telling


def label_of(sort: Sort, number: int) -> str:
    """Return what a result stores a numbered finding under. Any other finding goes by its name."""
    return f"{sort.name} {number}"
