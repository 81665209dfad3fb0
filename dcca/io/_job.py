"""The steps of an ingest, once its arguments are checked: read, label, write, and say what was understood."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca._progress import Progress
from dcca.io import _store
from dcca.io._access import Access
from dcca.io._compare import check_build, compare_with_study, study_samples
from dcca.io._info import describe_node
from dcca.io._labels import arrange, sample_ids, variable_name
from dcca.io._node import write_node
from dcca.io._place import PathLike, Place, writing_to
from dcca.io._typed import type_attrs
from dcca.io._writer import Spill, in_order, turned, write_sorted
from dcca.io.readers._annotate import annotate
from dcca.io.readers._binned import Binned
from dcca.io.readers._clinical import read_clinical
from dcca.io.readers._files import File, list_files
from dcca.io.readers._marks import Marks
from dcca.io.readers._model import Options, Reading
from dcca.io.readers._recognise import clinical_file, open_assay, open_clinical, open_files, open_table


def _access_to(source: Any, files: list[File]) -> Access:
    """Return who may read both the source and its files. A folder or an archive may be the more closed."""
    given = source if isinstance(source, list | tuple) else [source]
    places = [
        Place.at(path) for path in given if isinstance(path, str | os.PathLike) and "://" not in str(path)
    ]
    access = Access.of(source)
    for place in (*places, *(file.place for file in files)):
        access &= place.access()
    return access.inherited


@dataclass
class Ingestion:
    store: PathLike
    storage_options: _store.Options
    force: bool
    options: Options
    annotation: Any
    sample_sheet: Any
    include: str | None
    sample_pattern: str | None
    tcga: bool
    average: bool
    genome_stated: bool  # by the user, and not carried over from the source
    log2_offset: float | None
    origin: dict[str, Any]  # the matrix's attributes that say what scale it is on, and what it was made from
    data_type: str | None  # as the user or the source states it
    bars: Progress
    warnings: list[str] = field(default_factory=list)

    def add(self, source: Any, name: str, title: str) -> str:
        """Write one node, and return its summary."""
        study = Place.at(self.store, self.storage_options)
        options = replace(self.options, notes=[], warnings=[], marks_met=set())
        with ExitStack() as stack:
            place = stack.enter_context(
                _store.new_node(self.store, name, force=self.force, storage_options=self.storage_options)
            )
            # Beside the new node, where the next writer clears away what a kill leaves.
            beside = os.path.dirname(place.path) if place.local else None
            scratch = stack.enter_context(TemporaryDirectory(dir=beside))
            stack.enter_context(writing_to(scratch))
            options = replace(options, study_samples=study_samples(study.current(), name))
            files = list_files(source, self.include, scratch, options)
            place.restrict(_access_to(source, files or []))
            if self.sample_sheet is not None and (files is None or name == "clinical"):
                raise DccaError("A sample sheet names the samples of an assay's files. Leave it out here.")
            if name == "clinical":
                node, understood = self._clinical(clinical_file(files) if files else source, title, options)
                write_node(place, node)
            else:
                node, understood = self._assay(source, files, name, title, place, scratch, options)
        if unmet := [repr(mark) for mark in options.missing if mark not in options.marks_met]:
            options.notes.append(f"No value matched --missing {some(unmet)}.")
        compare_with_study(study.current(), name, node, options)
        self.warnings += options.warnings
        notes = (f"  {note}" for note in options.notes)
        return "\n".join([f"Read {title}: {understood}.", *describe_node(name, node), *notes])

    def _clinical(self, source: Any, title: str, options: Options) -> tuple[xr.Dataset, str]:
        table = open_clinical(source, options)
        ids, where, columns = read_clinical(table)
        samples, kept = sample_ids(ids, self.sample_pattern, self.tcga, title, where, options)
        node = xr.Dataset(coords={"sample": samples})
        for column, values in columns:
            node[variable_name(column, list(map(str, node)), options)] = ("sample", values[kept])
        return node, f"{table.described}, samples in {'columns' if table.unit == 'column' else 'rows'}"

    def _assay(
        self,
        source: Any,
        files: list[File] | None,
        name: str,
        title: str,
        place: Place,
        scratch: str,
        options: Options,
    ) -> tuple[xr.Dataset, str]:
        def samples_of(reading: Reading, options: Options) -> tuple[np.ndarray, np.ndarray]:
            ids, where = reading.samples, reading.sample_places
            return sample_ids(ids, self.sample_pattern, self.tcga, title, where, options)

        second = None
        if self.annotation is not None:  # the options that name places now concern that file
            theirs = replace(options, id_column=None, delimiter=None, decimal=None, sheet=None)
            second = open_table(self.annotation, theirs, "An annotation")
            options = replace(options, chromosome_column=None, position_column=None)
        build = {"genome": options.genome} if options.genome else {}
        with TemporaryFile(dir=scratch) as file, TemporaryFile(dir=scratch) as other:
            with self.bars.bar("Reading"):
                if files and (len(files) > 1 or self.sample_sheet is not None):
                    reading = open_files(files, self.sample_sheet, options)
                else:
                    reading = open_assay(files[0] if files else source, title, options)
                if reading.samples:  # a mistake in the names should not wait for all the values
                    samples_of(reading, Options())
                spill = Spill(file, options.dtype)
                if reading.binned is None:
                    _spill(reading, spill, other, options)
            if self.log2_offset is not None:
                options.notes.append(f"Values are log2(x + {self.log2_offset:g}).")
            samples, kept = samples_of(reading, options)
            features, genes = (reading.features, {}) if second is None else annotate(reading.features, second)
            arranged = arrange(features, options, average=self.average)
            if self.genome_stated:
                check_build(title, arranged.coordinates, options)
            rows: Spill | Binned = spill
            if reading.binned is not None:
                if in_order(arranged.destination) and "original_id" not in arranged.coordinates:
                    rows = self._as_stored(reading.binned, title)
                else:  # an annotation has moved the bins
                    spill.extend(reading.batches)
            if rows is spill and self.log2_offset is not None:
                spill.apply(partial(_logged, offset=self.log2_offset, title=title))
            if "original_id" in arranged.coordinates:  # ID#2 names the same row only in the same table
                arranged.coordinates["original_id"].attrs["table"] = spill.digest()
            with self.bars.bar("Writing", len(arranged.coordinates["feature"])) as advance:
                tally = write_sorted(
                    rows, arranged.destination, kept, place / "X", build | self.origin, advance
                )
        options.notes.extend(tally.notes(samples))
        gaps = int(tally.missing.sum())
        node = xr.Dataset(genes, {"sample": samples, **arranged.coordinates}, {"missing": gaps})
        stated = self.data_type or (reading.data_type if self.log2_offset is None or reading.binned else None)
        data_type, analysed_as = type_attrs(name, node, place / "X", stated)
        node.attrs |= data_type
        if analysed_as:
            options.notes.append(f"The values are stored as they came, and analysed as {analysed_as}.")
        write_node(place, node, matrix_written=True)
        shape = reading.shape or f"{'samples' if reading.samples_in_rows else 'features'} in rows"
        return node.assign_attrs(build), f"{reading.format}, {shape}"

    def _as_stored(self, binned: Binned, title: str) -> Binned:
        if self.log2_offset is None:
            return binned
        values = _logged(binned.values, self.log2_offset, title)
        return replace(binned, values=values.astype(binned.dtype))


def _spill(reading: Reading, spill: Spill, scratch: IO[bytes], options: Options) -> None:
    """Read the values into `spill`, with features in rows and NaN for every missing one."""
    marks = Marks()
    batches = marks.watching(reading.batches)
    spill.extend(turned(batches, scratch, options.dtype) if reading.samples_in_rows else batches)
    if marks.found:
        options.notes.append(marks.note())
        spill.apply(marks.removed)


def _logged(values: np.ndarray, offset: float, title: str) -> np.ndarray:
    if (values <= -offset).any():
        raise DccaError(
            f"{title} holds {np.nanmin(values):g}, and log2(x + {offset:g}) of that does not exist. "
            "If the data are logged already, leave out --log2; otherwise raise --log2-offset."
        )
    return np.log2(values.astype(np.float64) + offset)
