"""MAF files as callers and portals write them."""

import pytest

from dcca import DccaError
from tests.io.test_cases import assert_values, source
from tests.io.test_statuses import MAF


@pytest.mark.parametrize(
    ("changing", "silent"),
    [
        ("missense_variant", "synonymous_variant"),
        ("splice_region_variant&stop_gained", "splice_region_variant,intron_variant"),
        ("nonsynonymous~SNV", "synonymous~SNV"),
        ("In_Frame_Del", "Unknown"),
    ],
)
def test_classes_are_known_in_each_tools_words(changing, silent, read):
    assert_values(read(source(f"{MAF}\nGA {changing} a\nGA {silent} b\n")), {"a": [1], "b": [0]})


def test_a_class_that_is_not_known_is_refused(read):
    with pytest.raises(DccaError, match=r"'Odd'.*Missense_Mutation or Silent"):
        read(source(f"{MAF}\nGA Missense_Mutation a\nGA Odd b\n"))


@pytest.mark.parametrize(
    ("column", "made", "not_made"),
    [
        ("Mutation_Status", "SOMATIC", "UNCALLED"),
        ("Mutation_Status", "Somatic", "Reference"),
        ("FILTER", "PASS", "REJECT"),
        ("FILTER", "wga", "strand_bias;weak_evidence"),
    ],
)
def test_a_call_that_was_not_made_does_not_count(column, made, not_made, read):
    text = f"{MAF} {column}\nGA Splice_Site a {made}\nGA Splice_Site b {not_made}\n"
    assert_values(read(source(text)), {"a": [1], "b": [0]})


@pytest.mark.parametrize("listed", ["#sequenced_samples:~a~b~c", "#~Sequenced_Samples:\ta\tb\tc"])
def test_a_sequenced_sample_without_rows_has_no_mutation(listed, read, tmp_path):
    text = source(f"#version~2.4\n{listed}\n{MAF}\nGA Splice_Site b\n")
    assert_values(read(text), {"b": [1], "a": [0], "c": [0]})
    (tmp_path / "one.maf").write_text(text)
    (tmp_path / "two.maf").write_text(source(f"#sequenced_samples:~d\n{MAF}\n"))
    assert_values(read([tmp_path / "*.maf"]), {"b": [1], "a": [0], "c": [0], "d": [0]})


@pytest.mark.parametrize(
    ("barcodes", "expected"),
    [
        ({"a": "TUMOR", "b": "TUMOR"}, {"a": [1, 0], "b": [0, 1]}),
        ({"a": "Sample1", "b": "Sample1"}, {"a": [1, 0], "b": [0, 1]}),
        ({"a": "__UNKNOWN__", "b": "P7"}, {"a": [1, 0], "P7": [0, 1]}),
        ({"a.indels": "TUMOR", "a.snvs": "TUMOR"}, {"a": [1, 1]}),
        ({"P7.mutect": "P7", "P7.strelka": "P7"}, {"P7": [1, 1]}),
    ],
)
def test_files_that_do_not_name_their_sample_are_named_for_themselves(barcodes, expected, read, tmp_path):
    for k, (file, barcode) in enumerate(barcodes.items()):
        (tmp_path / f"{file}.maf").write_text(source(f"{MAF}\nG{k} Splice_Site {barcode}\n"))
    assert_values(read([tmp_path / "*.maf"]), expected)


def test_so_are_files_of_segments(read, tmp_path):
    for value, file in enumerate("ab"):
        text = f"ID chrom start end seg.mean\nSample.1 1 1 4000000 {value}\n"
        (tmp_path / f"{file}.seg").write_text(source(text))
    assert_values(read([tmp_path / "*.seg"], bin_width=4_000_000), {"a": [0], "b": [1]})
