"""Formats that gencorr does not read, known by how they start, and the way to convert each."""

import re
from dataclasses import dataclass

from gencorr_cli.errors import InputError

JUDGED_BYTES = 1 << 15
CALL_FIRST = "Call the genotypes first, for instance with bcftools mpileup and bcftools call."
BY_GENOMESTUDIO = "GenomeStudio's PLINK plug-in exports files that plink2 --pedmap converts."
BY_PGDSPIDER = "Convert it to VCF with PGDSpider."
BY_CONVERTF = "Convert it to PACKEDPED, which is PLINK's .bed, with EIGENSOFT's convertf."


@dataclass(frozen=True)
class Foreign:
    start: bytes  # a pattern
    name: str
    remedy: str

    def error(self, label: str) -> InputError:
        return InputError(f"{label} is {self.name}, which gencorr does not read.", self.remedy)


BINARY = (
    Foreign(
        rb"COREARRAY",
        "a GDS file",
        "Write it as VCF with SeqArray's seqGDS2VCF, or as a .bed with SNPRelate's snpgdsGDS2BED.",
    ),
    Foreign(
        rb"\x89HDF", "an HDF5 file", "Load it in Python and pass the array, or save it as text."
    ),
    Foreign(rb"RD[XA][23]\n|X\n\0\0\0", "one of R's own files", "Save it from R with write.csv."),
    Foreign(
        rb"\x93NUMPY", "a NumPy file", "Load it with numpy.load, and pass the array in Python."
    ),
    Foreign(rb"ARROW1\0", "a Feather file", "Save it as Parquet."),
    Foreign(rb"\$FL[23]@", "an SPSS file", "Save it as CSV."),
    Foreign(rb"<stata_dta>", "a Stata file", "Save it as CSV, with export delimited."),
    Foreign(rb"HEADER RECORD\*{7}|\0{12}\xc2\xea\x81\x60", "a SAS file", "Save it as CSV."),
    Foreign(rb"T?GENO +\d+ +\d+ [\da-f]+ [\da-f]+\0", "EIGENSOFT's packed genotypes", BY_CONVERTF),
    Foreign(rb"BAM\x01|CRAM[\x01-\x04]", "a file of aligned reads", CALL_FIRST),
    Foreign(
        rb"IDAT[\x01-\x04]\0|gtc[\x03-\x05]",
        "an Illumina array's own file",
        "Export PLINK files from GenomeStudio, or a VCF with bcftools +gtc2vcf.",
    ),
)
TEXT = (
    Foreign(
        rb"(?im)(?:.*\n){0,40}?(?=.*SNP[ ._]Name)(?=.*Sample[ ._](ID|Name|Index)).*Allele ?1",
        "an Illumina final report, with a row for each call",
        BY_GENOMESTUDIO,
    ),
    Foreign(
        rb"\[Header\].*\n[GB]SGT",
        "an Illumina final report",
        f"If it is a matrix of calls, delete its lines down to [Data]. {BY_GENOMESTUDIO}",
    ),
    Foreign(
        rb"marker\s+allele[1A]\s+allele[2B]\s+(\S+)\s+\1\s+\1\s",
        "a Beagle file of genotype likelihoods or probabilities, three columns to a sample",
        "Have ANGSD write a BCF with probabilities (-doBcf 1 -doPost 1), or impute to a VCF.",
    ),
    Foreign(rb"I\s+\S+\s+(\S+)\s+\1\s", "a Beagle 3 file", "Convert it with beagle2vcf."),
    Foreign(
        rb"\S+->\S+\s+(ML_?)?(DOSE|PROB)\s",
        "a MaCH or minimac dosage file",
        "Impute to a VCF, or transpose it for plink2 --import-dosage.",
    ),
    Foreign(
        rb"(?:#.*\n)*#? ?rsid\tchromosome\tposition\t(genotype|allele1\tallele2)\r?\n",
        "one person's raw data from a consumer service",
        "Convert each person's with bcftools convert --tsv2vcf, and merge them.",
    ),
    Foreign(rb"(?i)(?:.*\n){2,}?pop[ \t]*\r?\n.*,\s+\d{4,6}\s", "a Genepop file", BY_PGDSPIDER),
    Foreign(rb"(?i)\s*#NEXUS", "a NEXUS file", BY_PGDSPIDER),
    Foreign(rb"(?:\s*#.*\n)*\s*\[Profile\]", "an Arlequin file", BY_PGDSPIDER),
    Foreign(
        rb"(?i)(?:.*\n){0,20}?popt *= *\w",
        "a JoinMap file",
        "Read it with R/qtl's read.cross as mapqtl, and save it with write.cross as csv.",
    ),
    Foreign(
        rb">.*\n[A-Za-z*?-]+\r?\n",
        "a FASTA file",
        "Turn an alignment into a VCF with snp-sites -v.",
    ),
    Foreign(rb"@(HD|SQ)\t|@.*\n[ACGTN]+\r?\n\+", "a file of reads", CALL_FIRST),
)
EIGENSTRAT = Foreign(rb"[0129]+(\r?\n|$)", "EIGENSTRAT's genotypes", BY_CONVERTF)


def refuse_foreign(label: str, start: bytes, formats: tuple[Foreign, ...]) -> None:
    """`start` is that of the file's content, decompressed."""
    judged = start[:JUDGED_BYTES].removeprefix(b"\xef\xbb\xbf")
    for each in formats:
        if re.match(each.start, judged):
            raise each.error(label)
