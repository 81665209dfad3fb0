"""The genes that lie in a locus, measured or not."""

import numpy as np

from dcca.inputs._places import Layout, Places

_MOST = 5


def genes_at(layout: Layout, limits: Places, peaks: np.ndarray) -> list[str]:
    """List each locus's genes from the largest annotation that a block keeps, the nearest to its peak first.

    Of those that cover the peak, the longest comes first, since the others mostly lie within it.
    """
    annotations = [assay.annotated for assay in layout.assays if assay.annotated is not None]
    if not annotations:
        return [""] * len(peaks)
    genes = max(annotations, key=len)
    places = Places.on_axis(layout.labels, *(genes[key].to_numpy() for key in ("chromosome", "start", "end")))
    names = genes["name"].to_numpy()
    listed = []
    for start, end, peak in zip(limits.start, limits.end, peaks, strict=True):
        inside = np.flatnonzero((places.start <= end) & (places.end >= start))
        distance = np.maximum(np.maximum(places.start[inside] - peak, peak - places.end[inside]), 0)
        nearest = inside[np.lexsort((places.start[inside] - places.end[inside], distance))]
        listed.append(", ".join(list(dict.fromkeys(names[nearest]))[:_MOST]))
    return listed
