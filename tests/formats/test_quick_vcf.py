"""The fast path through a VCF gives what htslib gives. It also runs under the sanitizers."""

import gzip
import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from format_helpers import read, told, write_vcf
from fuzzing import ROUNDS, mutate

from gencorr_cli import InputError
from gencorr_cli.inputs import compression
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.vcf import quick_vcf, vcf_file
from gencorr_cli.kernels import available_kernels

pytestmark = pytest.mark.skipif(len(available_kernels()) == 1, reason="no native kernel")

COPIES = {"0/0": 0, "0|1": 1, "1|0": 1, "0/1": 1, "1/1": 2, "./.": np.nan, ".|1": np.nan}
# Each has its chromosome, its ALT, its FORMAT and the cells that it draws from.
PLAIN = [
    ("1", "A", "GT", list(COPIES)),
    ("chrX", "ACG", "GT", list(COPIES)),
    ("2", "*", "GT:DS", [*COPIES, "0/1:0.9", "1|1:2", "./.:."]),
    ("2", "A", "GT:FT:DP", ["0/0:PASS:0", "0/1:low:10", "./.:low:0", "1/1:.", ".|1:.:.", "0/0"]),
]
ODD = [
    ("1", "A,T", "GT", ["0/2", "1|2", "0/0", "./."]),
    ("X", "A", "GT", ["0", "1", ".", "0/1"]),
    ("1", "A", "GT", ["0/0/1", "0", "1/1"]),
    ("1", ".", "GT", ["0/0", "./."]),
    ("1", "<DEL>", "GT", ["0/1", "1/1"]),
    ("1", "A", "DS", ["0.5", "1"]),
    ("HLA-A*01", "A", "GT", ["0/1", "0/0"]),
]


def random_vcf(rng, samples, count, kinds):
    records, cells = [], []
    for at in range(count):
        chrom, alt, fields, choices = rng.choice(kinds) if at else PLAIN[0]
        cells.append(rng.choices(choices, k=samples))
        name = rng.choice([".", f"rs{at}", 'a;"b'])
        records.append(f"{chrom} {at + 1} {name} G {alt} . PASS . {fields} {' '.join(cells[-1])}")
    return Path(write_vcf(records, samples)), cells


def in_blocks(content, size):
    blocks = []
    for start in range(0, len(content), size):
        part = content[start : start + size]
        body = zlib.compress(part, wbits=-15) + struct.pack("<II", zlib.crc32(part), len(part))
        blocks.append(compression.END[:16] + struct.pack("<H", len(body) + 17) + body)
    return b"".join(blocks) + compression.END


def outcome(path, kernel):
    try:
        variants, values = read(path, kernel=kernel)
        return variants.rows(), np.nan_to_num(values, nan=-1).tolist(), told(path, kernel=kernel)
    except InputError as error:
        return error.problem


@pytest.fixture
def only_quickly(monkeypatch):
    """The general path may only serve the plain kernel."""
    general = vcf_file._convert_generally

    def guarded(file, reading, out):
        assert not reading.is_native
        return general(file, reading, out)

    monkeypatch.setattr(vcf_file, "_convert_generally", guarded)


@pytest.mark.parametrize("samples", [1, 6, 1024, 1027])
def test_plain_records_never_reach_htslib(samples, only_quickly, monkeypatch):
    monkeypatch.setattr(quick_vcf, "copies_of", None)
    path, cells = random_vcf(random.Random(samples), samples, 20, PLAIN)
    expected = [[COPIES[cell[:3].replace("1|1", "1/1")] for cell in row] for row in cells]
    np.testing.assert_array_equal(read(path)[1].T, expected)


@pytest.mark.parametrize("seed", range(24))
def test_any_mixture_of_records_in_any_pieces(seed, only_quickly, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(quick_vcf, "PIECE_BYTES", rng.choice([1, 300, 10**6]))
    monkeypatch.setattr(text, "CHUNK_BYTES", rng.choice([130, 10**6]))
    monkeypatch.setattr(compression, "HAS_LIBDEFLATE", compression.HAS_LIBDEFLATE and seed % 2)
    path, _ = random_vcf(rng, rng.choice([1, 5, 90]), 30, PLAIN + rng.sample(ODD, 3))
    content = path.read_bytes()[: -1 if seed % 4 == 0 else None]
    forms = [content, gzip.compress(content), in_blocks(content, rng.choice([50, 777, 60_000]))]
    path.write_bytes(forms[seed % 3])
    found = outcome(path, "auto")
    assert not isinstance(found, str) and found == outcome(path, "numpy")


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_damaged_records_give_what_htslib_gives(seed):
    rng = random.Random(seed)
    path, _ = random_vcf(rng, 9, 4, PLAIN)
    header, mark, records = path.read_bytes().partition(b"s8\n")
    if seed % 2:
        records = mutate(records, rng)
    else:
        at = rng.randrange(len(records))
        records = records[:at] + bytes([rng.choice(b"012./|:\t\n")]) + records[at + 1 :]
    path.write_bytes(header + mark + records)
    found, general = outcome(path, "auto"), outcome(path, "numpy")
    # htslib also refuses damage to fields that are never read.
    assert found == general or (isinstance(general, str) and "cannot be read as VCF" in general)


def test_a_damaged_block_is_refused():
    path, _ = random_vcf(random.Random(0), 50, 30, PLAIN)
    content = bytearray(in_blocks(path.read_bytes(), 2000))
    content[-len(compression.END) - 6] ^= 1  # in the last checksum
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read(path)
