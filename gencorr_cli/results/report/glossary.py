"""The report's terms. Each is explained under the first block that uses it."""

import re

from gencorr_cli.causes import Cause
from gencorr_cli.results.columns import Flag

# What a term looks like in a block, its name, and its meaning.
TERMS = (
    (r"\bP\b", "P", "The chance of an association at least this strong where there is none."),
    (
        r"[Ss]ignifican",
        "Significant",
        "A P at or below the run's level. Bonferroni's level is 0.05 divided by the number of "
        "tests, so that chance alone gives any hit in at most one study of twenty.",
    ),
    (
        r"\b[Ll]oc(us|i)\b",
        "Locus",
        "A stretch of the genome, named after its lead variant, which has the smallest P. It takes "
        "in the variants that are linked to the lead or right beside it, and those whose signal "
        "it explains.",
    ),
    (
        r"\b[Ii]nteract(s|ion|ions)?\b",
        "Interaction",
        "The effect of one member depends on the others, beyond what each does alone.",
    ),
    (
        r"[Ii]nflation",
        "Inflation factor",
        "The median test statistic over that of chance. It should be near 1. Above 1.1, something "
        "that many tests share, such as ancestry or family, may be making the P values too small. "
        "Far below 1, the tests miss true effects.",
    ),
    (r"[Kk]inship", "Kinship", "How closely each two samples are related, from their genotypes."),
    (
        r"[Ww]hole.kinship",
        "Whole kinship",
        "The kinship with the variants that are linked to the tested one, which P leaves out. A "
        "locus whose P is small under it too stands out from the background of small effects.",
    ),
    (
        r"[Pp]ooled",
        "Pooled model",
        "A mixed model in which many traits share one heritability, but for combinations of them "
        "that clearly differ. It estimates no genetic correlations.",
    ),
    (
        r"leading (principal )?components?",
        "Leading components",
        "The few combinations of the traits that hold most of their variance.",
    ),
    (
        r"[Cc]ovariate",
        "Covariate",
        "Something such as sex or age, whose effect is taken out first.",
    ),
    (r"joint test", "Joint test", "One test of association with all the traits together."),
    (
        r"omnibus test",
        "Omnibus test",
        "It combines three kinds of test: of all traits jointly, of their first principal "
        "component, and of each trait alone. Its P is the column P_OMNIBUS of the run's table.",
    ),
    (
        r"\bscore\b|Score\b",
        "Score",
        "What the run ranked by. GenCorr's score sums up a row's correlations with the traits "
        "without allowing for how the traits go together, so its order can differ from that of P.",
    ),
    (r"[Pp]ermutation", "Permutation", "A repeat of the scan with the traits shuffled."),
    (
        r"\bLOD\b",
        "LOD",
        "How many powers of ten likelier the data are with a locus there than without. The support "
        "interval holds the positions within 1.5 of the peak.",
    ),
    (
        r"Additive P",
        "Additive P",
        "The P of the same row when only the counts of its alleles are tested.",
    ),
    (r"\bMb\b", "Mb", "A million base pairs."),
    (r"\bcM\b", "cM", "Centimorgans: 1 cM is about one crossover in a hundred meioses."),
    (r"r\u00b2", "r\u00b2", "The squared correlation of two variants, from 0 for unlinked to 1."),
    (r"\bSD\b", "SD", "Standard deviation."),
    (r"95% interval", "95% interval", "The range of true values that the data agree with."),
    (r"log odds", "Log odds", "The scale of a case-control trait: 0.69 doubles the odds."),
    (r"Allele frequency", "Allele frequency", "The share of chromosomes with the counted allele."),
    (r"MAF", "MAF", "Minor allele frequency: that of the rarer allele."),
    (r"P given", "P given those above", "The P with the rows above it as covariates."),
    (r"Robust P", "Robust P", "The joint test's P without assuming equal variances by genotype."),
    (r"Untransformed P", "Untransformed P", "The joint test's P on the traits as they were given."),
    (
        r"simpler cause|Explained by",
        "Simpler cause",
        "Something that can pass for a finding. A row is tested again with each such cause allowed "
        "for. One explains it if the signal then fades, and the row stands if none does.",
    ),
    (r"Checked P", "Checked P", "The largest P among a row's tests against simpler causes."),
    (
        f'"{Cause.MISSING_CALLS}"',
        "Missing calls",
        "Which samples lack a call goes with the traits, as when a plate has failed.",
    ),
    (
        r"\bdominance\b",
        "Dominance",
        "One copy of an allele does not have half the effect of two. For other features than "
        "genotypes, the effect is curved.",
    ),
    (f'"{Cause.ANCESTRY}"', "Ancestry", "One member's effect differs between populations."),
    (f'"{Cause.TIES}"', "Ties", "A trait has few levels, a floor or a ceiling."),
    (f'"{Cause.VARIANCE}"', "Variance", "The traits vary more in some groups of samples."),
    (f'"{Cause.FEW_SAMPLES}"', "Few samples", "The signal rests on two samples."),
    (r"Family-wise P", "Family-wise P", "The share of permutations whose best row is as good."),
    (r"Clump size", "Clump size", "How many linked rows this one stands for."),
    (r"\bStage\b", "Stage", "Rows of stage 2 were scored with those of stage 1 as covariates."),
    (r"\b[Ff]lag", "Flag", "A sign that a pair may be an artefact."),
    (
        f'"{Flag.LINKED}"',
        "Linked",
        "The members are correlated, so their product can track one's effect.",
    ),
    (
        f'"{Flag.CLOSE}"',
        "Close",
        "The members are neighbours, and together may tag one hidden variant.",
    ),
    (
        f'"{Flag.SPARSE_CELL}"',
        "Sparse cell",
        "One combination of genotypes has fewer than five samples.",
    ),
    (f'"{Flag.ONE_SAMPLE}"', "One sample", "A single sample gives over a quarter of the signal."),
    (
        f'"{Flag.HUB}"',
        "Hub",
        "One member is in very many rows, as a variant with a large effect is.",
    ),
    (
        f'"{Flag.HIDDEN_VARIANT}"',
        "Hidden variant",
        "The members share a chromosome with a variant that acts alone, and may tag it together.",
    ),
    (f'"{Flag.SCALE}"', "Scale", "The signal depends on how the traits are transformed."),
    (
        r"[Hh]eritabilit",
        "Heritability",
        "The share of a trait's variance that the whole genome explains in these samples. "
        "For a case-control trait it is on the scale of log odds, and tends to be too low.",
    ),
    (
        r"[Gg]enetic correlation",
        "Genetic correlation",
        "How far the same genetic differences move two traits, from -1 to 1.",
    ),
    (r"[Ss]tandard error", "Standard error", "How far an estimate typically lies from the truth."),
    (
        r"[Ee]lastic net",
        "Elastic net",
        "A regression on many features at once, which shrinks the weak ones' coefficients to 0.",
    ),
    (r"\b[Aa]lpha\b", "Alpha", "The higher, the fewer of several alike features a model keeps."),
    (r"\b[Ll]ambda\b", "Lambda", "How strongly a model's coefficients are shrunk."),
    (r"[Cc]ross-validat", "Cross-validation", "Predicting each part of the samples from the rest."),
    (
        r"SAICC",
        "SAICC",
        "A corrected Akaike criterion: error plus a penalty for size. Lowest wins.",
    ),
    (
        r"R\u00b2",
        "R\u00b2",
        "The share of a trait's variance that a model predicts. Below 0, the mean predicts better.",
    ),
)


class Glossary:
    def __init__(self) -> None:
        self._unexplained = list(TERMS)

    def new_in(self, words: str) -> dict[str, str]:
        """The meanings of the terms that appear here for the first time, in their order."""
        matches = {term: re.search(term[0], words) for term in self._unexplained}
        places = {term: match.start() for term, match in matches.items() if match}
        self._unexplained = [term for term in self._unexplained if term not in places]
        return {name: meaning for _, name, meaning in sorted(places, key=places.__getitem__)}
