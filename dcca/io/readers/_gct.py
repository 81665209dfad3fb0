"""GCT 1.2 and 1.3."""

from dcca._errors import DccaError
from dcca.io.readers._clinical import transposed
from dcca.io.readers._header import set_header
from dcca.io.readers._table import Row, Table, filled


def is_gct(table: Table) -> bool:
    return any(row.cells[0] in ("#1.2", "#1.3") for row in table.opening[:5])


def _lay_out(table: Table) -> list[Row]:
    """Set the table up for its matrix, and return the rows that describe the samples."""
    at = next(i for i, row in enumerate(table.opening) if row.cells[0] in ("#1.2", "#1.3"))
    mark, *rows = table.opening[at:]
    table.format = f"GCT {mark.cells[0][1:]}"
    sizes = " ".join(rows[0].cells).split() if rows else []
    if len(rows) < 2 or len(sizes) not in (2, 4) or not all(size.isdigit() for size in sizes):
        raise DccaError(
            f"{table.where(mark.line + 1)}: "
            "a GCT file gives its numbers of rows and columns here, and then its header. Mend it."
        )
    table.promised, samples, annotations, described = [*map(int, sizes), int(mark.cells[0] == "#1.2"), 0][:4]
    set_header(table, rows[1])
    if filled(table.header) != 1 + annotations + samples:
        raise DccaError(
            f"{table.where(rows[1].line)}: "
            f"the header has {len(table.header) - 1 - annotations} samples, but the line "
            f"above promises {samples}. Correct one of them."
        )
    table.annotations = set(range(1, 1 + annotations))
    if len(rows) < 2 + described:
        rows[2:] = [row for _, row in zip(range(described), table.rows(), strict=False)]
    about = list(table.regular(rows[2 : 2 + described]))
    table.start = about[-1].line + 1 if about else table.start
    return about


def gct_matrix(table: Table) -> Table:
    if about := _lay_out(table):
        table.options.notes.append(f"{len(about)} rows describe the samples; read them with --name clinical.")
    return table


def gct_samples(table: Table) -> Table:
    if not (about := _lay_out(table)):
        raise DccaError(
            f"{table.name} says nothing about its samples, so it has no clinical table. "
            "Give it another --name."
        )
    turned = transposed(table, about, list(range(1 + len(table.annotations), len(table.header))))
    turned.missing = ["-666", "-666.0"]
    return turned
