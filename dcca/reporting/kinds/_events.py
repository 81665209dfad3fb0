"""A result of `loci` for a study with mutations and no copy number. Its events say nearly all."""

from dcca.reporting import _methods
from dcca.reporting._kind import Kind, Table
from dcca.reporting._words import Summary
from dcca.results._nodes import Result, blocks_in


class MutationsAlone(Kind):
    main = "events"

    def tables(self, result: Result) -> dict[str, Table]:
        return {}

    def summary(self, result: Result) -> Summary:
        return Summary("Mutations", [], notes=["There is no copy number, and so there are no loci or arms."])

    def methods(self, result: Result) -> str:
        data = _methods.sizes(dict(blocks_in(result)))
        opening = _methods.opening(result, data, "a search for recurrent mutations")
        return _methods.paragraph(opening, _methods.design(result))


KIND = MutationsAlone()
