"""One file for each sample, joined into one assay by feature id."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._labels import SEX
from dcca.io.readers import _names
from dcca.io.readers._assay import features_in_rows
from dcca.io.readers._files import File
from dcca.io.readers._maf import MAF, genes_by_samples, read_mutations, sequenced_samples
from dcca.io.readers._model import Options, Reading
from dcca.io.readers._seg import bin_segments, read_segments
from dcca.io.readers._seg_columns import SegmentColumns
from dcca.io.readers._table import Table

Opener = Callable[[File, Options], tuple[Table, SegmentColumns | None]]
_LISTS_KEPT = 20
_NO_NAMES = _names.words_of("tumor tumour tumorsample sample unknown")
_KIND_OF_CALLS = re.compile(r"([._-](somatic|snvs?|snps?|indels?|vep|maf))+$", re.IGNORECASE)


@dataclass(frozen=True)
class _Part:
    """What one file holds: segments, mutations, or features and their values."""

    table: Table
    kind: str
    segments: pd.DataFrame = None
    mutations: pd.DataFrame = None
    features: pa.Table = None
    values: np.ndarray = None  # type: ignore[assignment]


def _read(file: File, options: Options, opener: Opener, *, labels: bool) -> _Part:
    table, columns = opener(file, replace(options, threads=1, notes=[], warnings=[]))
    if columns is not None:
        return _Part(table, f"segments of {table.header[columns.value]}", read_segments(table, columns))
    if table.tool == MAF:
        return _Part(table, "mutations", mutations=read_mutations(table))
    if table.turned:
        raise DccaError(
            f"{file.name} has samples in rows, so it cannot be one of several files. Join them first."
        )
    reading = features_in_rows(table, labels=labels)
    if len(reading.samples) > 1:
        raise DccaError(
            f"{file.name} has several columns of numbers: {some(reading.samples, 8)}. Each file must hold "
            "one sample: name its column with --value-column, or choose other files with --include."
        )
    values = np.concatenate(list(reading.batches))[:, 0]
    column = reading.samples[0] if table.value is None else table.header[table.value]
    if table.value is None and _names.plain(column) in _names.MEASURE:
        table.options.notes.append(f"Values are the column {column!r}.")
    elif table.value is None:
        table.options.notes.append("Values are each file's one column of numbers.")
    # In a plain file, the column may be named after the sample.
    said = column if table.tool or _names.plain(column) in _names.MEASURE else "values"
    return _Part(table, f"{table.tool or 'plain'} {said}", features=reading.features, values=values)


def _parts(files: Sequence[File], options: Options, opener: Opener, first: _Part) -> Iterator[_Part]:
    """In order, a few being read ahead. Their notes are passed on, each once."""
    pending: deque[Future[_Part]] = deque()
    notes, warnings, unfinished = dict[str, list[str]](), dict[str, list[str]](), []

    def checked(part: _Part) -> _Part:
        if part.kind.lower() != first.kind.lower():
            raise DccaError(
                f"{part.table.name} holds {part.kind}, but {first.table.name} holds {first.kind}. "
                "Ingest each kind as an assay of its own, choosing its files with --include."
            )
        for texts, seen in ((part.table.options.notes, notes), (part.table.options.warnings, warnings)):
            for text in dict.fromkeys(texts):
                seen.setdefault(text, []).append(part.table.name)
        unfinished.extend([part.table.name] * part.table.unfinished)
        return part

    yield checked(first)
    with ThreadPoolExecutor(options.threads) as threads:
        for file in files[1:]:
            pending.append(threads.submit(_read, file, options, opener, labels=False))
            if len(pending) > options.threads + 1:
                yield checked(pending.popleft().result())
        while pending:
            yield checked(pending.popleft().result())
    for seen, out in ((notes, options.notes), (warnings, options.warnings)):
        out.extend(x if len(of) == len(files) else f"{some(of, 3)}: {x}" for x, of in list(seen.items())[:10])
    if 0 < 2 * len(unfinished) <= len(files):
        options.warnings.append(
            f"Unlike the other files, these stop without a line end, and may be cut off: {some(unfinished)}."
        )


def _keys(features: pa.Table, options: Options) -> pa.Array:
    if "feature" in features.column_names:
        return features["feature"].combine_chunks()
    places = [
        features[x].cast(pa.string()) for x in ("chromosome", "position", "end") if x in features.schema.names
    ]
    places[0] = pc.replace_substring_regex(places[0], "(?i)^chr", "")
    for number, letter in SEX.items() if options.sex_chromosomes else ():
        places[0] = pc.replace_substring_regex(places[0], f"^{number}$", letter)
    return pc.binary_join_element_wise(*places, ":").combine_chunks()


class _Union:
    """Every feature met so far, in the order met, and which list of them each file has."""

    def __init__(self) -> None:
        self.keys = pa.array([], pa.string())
        self.labels: list[pa.Table] = []
        self._last: tuple[pa.Array, np.ndarray, int] | None = None
        self._lists: dict[int, np.ndarray] = {}
        self._files: list[tuple[str, int, int]] = []  # name, length of its list, and that list's hash

    def place(self, name: str, keys: pa.Array, labels: Callable[[], pa.Table]) -> np.ndarray:
        """Where each of a file's features stands among all."""
        if self._last is None or not keys.equals(self._last[0]):
            at = self._look_up(name, keys, labels)
            self._last = keys, at, hash(at.tobytes())
            if len(self._lists) < _LISTS_KEPT:
                self._lists[self._last[2]] = at
        self._files.append((name, len(keys), self._last[2]))
        return self._last[1]

    def _look_up(self, name: str, keys: pa.Array, labels: Callable[[], pa.Table]) -> np.ndarray:
        at = np.array(pc.index_in(keys, self.keys).fill_null(-1), np.int64)
        new = np.flatnonzero(at < 0)
        if self._files:
            if 2 * (len(keys) - len(new)) < min(len(keys), len(self.keys)):
                raise DccaError(
                    f"{name} shares few features with {self._files[0][0]}: it has ids like "
                    f"{keys[int(new[0])].as_py()!r}, not like {self.keys[0].as_py()!r}. "
                    "Ingest files of one platform and annotation together, choosing them with --include."
                )
            for ids, owner in ((keys, name), (self.keys, self._files[0][0])):
                if len(counts := pc.value_counts(ids)) < len(ids):
                    twice = counts.field("values")[int(np.argmax(counts.field("counts")))].as_py()
                    raise DccaError(
                        f"{owner} repeats the id {twice!r}, and {name} has other rows than the files before "
                        "it, so they cannot be joined by id. Make the ids unique, or look for a cut file."
                    )
        if new.size:
            at[new] = len(self.keys) + np.arange(len(new))
            self.keys = pa.concat_arrays([self.keys, keys.take(new)])
            self.labels.append(labels().take(new))
        return at

    def compare(self, options: Options) -> None:
        """Name the files whose features are not the usual ones."""
        counts = Counter(digest for _, _, digest in self._files)
        usual = self._lists[max(self._lists, key=lambda digest: (counts[digest], len(self._lists[digest])))]
        for name, size, digest in self._files:
            # Files that stop at the same row were written so.
            if size < len(usual) and counts[digest] == 1 and hash(usual[:size].tobytes()) == digest:
                raise DccaError(
                    f"{name} is cut off: it stops after {size:,} of the {len(usual):,} features that other "
                    "files list. Download it again, or leave it out. If it is whole, add the rest as NA."
                )
        if len(self.keys) > len(usual) or any(size != len(usual) for _, size, _ in self._files):
            sizes = Counter(size for _, size, _ in self._files)
            full = sizes.most_common(1)[0][0]
            odd = [x for x in self._files if x[1] != full] or [
                x for x in self._files if x[2] != hash(usual.tobytes())
            ]
            options.warnings.append(
                f"These files differ from the rest, which list {full:,} features: "
                f"{some(f'{name} ({size:,})' for name, size, _ in odd)}. What a file lacks is missing."
            )


def _several(table: Table, samples: Sequence[str]) -> DccaError:
    return DccaError(
        f"{table.name} holds several samples ({some(samples, 3)}), so the sheet cannot name it. "
        "Leave out --sample-sheet."
    )


def _named_for_files(held: Sequence[Sequence[str]], names: Sequence[str]) -> list[bool]:
    """Which files hold one sample under a name that a caller gives to every sample.

    `held` has each file's own names for its samples, and `names` those that come from the files.
    """
    first = list(held[0])
    everywhere = len(first) == 1 and all(list(samples) == first for samples in held)
    alike = everywhere and len(set(names)) > 1 and not any(first[0] in name for name in names)
    return [len(samples) == 1 and (alike or _names.plain(samples[0]) in _NO_NAMES) for samples in held]


def _join_segments(parts: Sequence[_Part], names: Sequence[str], renamed: bool, options: Options) -> Reading:
    frames, samples, files, covered = [], list[str](), list[str](), []
    nameless = _named_for_files([part.segments["sample"].unique() for part in parts], names)
    for part, name, by_file in zip(parts, names, nameless, strict=True):
        codes, inner = pd.factorize(part.segments["sample"])
        if renamed and len(inner) > 1:
            raise _several(part.table, inner)
        frames.append(part.segments.assign(sample=codes + len(samples)))
        samples += [name] if renamed or by_file or not part.table.names_samples else list(inner)
        files += [part.table.name] * len(inner)
        covered.append((part.table.name, {x for x in part.segments["chromosome"].unique() if x.isdecimal()}))
    counts = Counter(label for _, labels in covered for label in labels - {"23", "24"})
    usual = {label for label, count in counts.items() if 2 * count > len(covered)}
    if short := [name for name, labels in covered if usual - labels]:
        options.warnings.append(
            f"These files lack chromosomes that most have, and may be cut off: {some(short)}."
        )
    reading = bin_segments(pd.concat(frames, ignore_index=True), samples, options)
    reading.sample_places = files.__getitem__
    return reading


def _join_mutations(parts: Sequence[_Part], names: Sequence[str], renamed: bool, options: Options) -> Reading:
    """A sample may have several files. One whose file is empty has no mutations."""
    frames = []
    samples: list[str] = []
    if not renamed:
        names = [_KIND_OF_CALLS.sub("", name) for name in names]
    held = [list(part.mutations["sample"].unique()) for part in parts]
    for part, name, inner, by_file in zip(parts, names, held, _named_for_files(held, names), strict=True):
        if renamed and len(inner) > 1:
            raise _several(part.table, inner)
        if renamed or by_file:
            frames.append(part.mutations.assign(sample=name))
            samples.append(name)
        else:
            frames.append(part.mutations)
            samples += [*inner, *sequenced_samples(part.table)] or [name]
    mutations = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    title = parts[0].table.name if len(parts) == 1 else "The set of MAF files"
    return genes_by_samples(mutations, list(dict.fromkeys(samples)), title, options)


def mutations_of_one_file(table: Table) -> Reading:
    part = _Part(table, "mutations", mutations=read_mutations(table))
    return _join_mutations([part], _names.file_samples([table.name]), False, table.options)


def join_files(
    files: Sequence[File], names: Sequence[str], options: Options, opener: Opener, *, renamed: bool
) -> Reading:
    """`names` are the files' samples. Unless `renamed`, segments that name their own keep them."""
    first = _read(files[0], options, opener, labels=True)
    parts, union = _parts(files, options, opener, first), _Union()
    if first.segments is not None:
        return _join_segments(list(parts), names, renamed, options)
    if first.mutations is not None:
        return _join_mutations(list(parts), names, renamed, options)

    def batches() -> Iterator[np.ndarray]:
        for part, file in zip(parts, files, strict=True):

            def labels(part: _Part = part, file: File = file) -> pa.Table:
                return (part if part is first else _read(file, options, opener, labels=True)).features

            at = union.place(file.name, _keys(part.features, options), labels)
            row = np.full((1, len(union.keys)), np.nan, options.dtype)
            row[0, at] = part.values
            yield row
        union.compare(options)
        joined = pa.concat_tables(union.labels, promote_options="default")
        filled = [x.fill_null("") if pa.types.is_string(x.type) else x for x in joined.columns]
        reading.features = pa.table(filled, joined.column_names)

    reading = Reading(first.table.described, True, batches(), names, None, lambda k: files[k].name)
    reading.shape = "one sample in each file"
    return reading
