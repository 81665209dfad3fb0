"""A small download in the GDC's layout, with made-up values."""

import gzip
import tarfile
import uuid

import numpy as np
import pandas as pd

STAR = (
    "# gene-model: GENCODE v36\ngene_id\tgene_name\tgene_type\tunstranded\tstranded_first\tstranded_second\t"
    "tpm_unstranded\tfpkm_unstranded\tfpkm_uq_unstranded\n"
    "N_unmapped\t\t\t9\t9\t9\t\t\t\nN_multimapping\t\t\t9\t9\t9\t\t\t\n"
    "N_noFeature\t\t\t9\t9\t9\t\t\t\nN_ambiguous\t\t\t9\t9\t9\n"
)
GENES = [(f"ENSG{i:011}.3", f"GENE{i}", ("1", "8", "X")[i // 10], 400_000 * (i % 10 + 1)) for i in range(30)]


def write_cart(folder, patients=24):
    """Each patient has a tumour; the first also has a normal and a second vial. Returns the tumours' TPM."""
    random, cart, sheet, tpm = np.random.default_rng(0), folder / "cart", [], {}

    def add(name, text, kind, sample):
        key = uuid.UUID(bytes=random.bytes(16))
        (cart / str(key) / "logs").mkdir(parents=True)
        (cart / str(key) / "logs/download.parcel").write_bytes(b"\0")
        (cart / str(key) / name).write_text(text)
        sheet.append([str(key), name, kind, sample, len(text)])

    for i, code in [*((i, "01A") for i in range(patients)), (0, "11A"), (0, "01B")]:
        patient, gain, stem = f"TCGA-AB-{i:04}", round(random.normal(), 3), uuid.UUID(bytes=random.bytes(16))
        values = np.round(2 ** (5 + random.normal(0, 0.3, 30) + gain * (np.arange(30) // 10 == 1)), 2)
        tpm.setdefault(patient, values)
        rows = (
            f"{g}\t{s}\tlncRNA\t7\t3\t4\t{x}\t1.5\t2.5\n" for (g, s, *_), x in zip(GENES, values, strict=True)
        )
        name = f"{stem}.rna_seq.augmented_star_gene_counts.tsv"
        add(name, STAR + "".join(rows), "Gene Expression Quantification", f"{patient}-{code}")
        text = "GDC_Aliquot\tChromosome\tStart\tEnd\tNum_Probes\tSegment_Mean\n"
        for chromosome, mean in (("1", random.normal()), ("8", gain), ("X", random.normal())):
            text += f"{stem}\t{chromosome}\t1\t4500000\t900\t{mean:.3f}\n"
        add(f"P_{i}_{code}.nocnv_grch38.seg.v2.txt", text, "Masked Copy Number Segment", f"{patient}-{code}")
    sheet = pd.DataFrame(sheet, columns=["File ID", "File Name", "Data Type", "Sample ID", "size"])
    sheet.drop(columns="size").to_csv(folder / "gdc_sample_sheet.tsv", sep="\t", index=False)
    manifest = {"id": sheet["File ID"], "filename": sheet["File ID"] + "/" + sheet["File Name"]}
    pd.DataFrame({**manifest, "size": sheet["size"]}).to_csv(cart / "MANIFEST.txt", sep="\t", index=False)
    with tarfile.open(folder / "gdc_download.tar.gz", "w:gz") as archive:
        archive.add(cart, ".")

    lines = (
        f'chr{c}\tx\tgene\t{at}\t{at + 900}\t.\t+\t.\tgene_id "{g}"; gene_name "{s}";\n'
        for g, s, c, at in GENES
    )
    (folder / "gencode.v36.annotation.gtf.gz").write_bytes(gzip.compress("".join(lines).encode()))
    rows = (
        f"u{i}\t{name}\t{50 + i}\t'--\t{kind}\n"
        for i, name in enumerate(tpm)
        for kind in ("Radiation", "Drug")
    )
    header = (
        "cases.case_id\tcases.submitter_id\tdemographic.age_at_index\tdiagnoses.figo_stage\ttreatments.type\n"
    )
    (folder / "clinical.tsv").write_text(header + "".join(rows))
    with tarfile.open(folder / "clinical.cart.tar.gz", "w:gz") as archive:
        for name in ("exposure.tsv", "clinical.tsv"):
            archive.add(folder / "clinical.tsv", name)
    return pd.DataFrame(tpm, [gene for gene, *_ in GENES])
