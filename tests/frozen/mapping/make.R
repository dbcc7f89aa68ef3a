# Makes the other files of this folder: simulated crosses, and what R and R/qtl give for them.
# Run from here: Rscript make.R   (needs qtl)
suppressMessages(library(qtl))
save <- function(x, name) write.table(x, name, sep = "\t", quote = FALSE, row.names = FALSE)
set.seed(1)

map <- sim.map(c(40, 30), n.mar = c(5, 4), include.x = TRUE, eq.spacing = FALSE)
for (chromosome in names(map)) map[[chromosome]][] <- round(map[[chromosome]], 1)

# Each position's expected copies of B, and its chance of a heterozygote, in each of 16 samples.
for (type in c("bc", "f2", "dh", "riself", "risib")) {
  simulated <- if (type == "dh") "bc" else type
  cross <- sim.cross(map, type = simulated, n.ind = 16, missing.prob = 0.3, error.prob = 0.03,
                     partial.missing.prob = if (type == "f2") 0.2 else 0)
  class(cross)[1] <- type
  is_male <- rep(c(FALSE, TRUE), 8)
  direction <- if (type == "f2") rep(c(0, 0, 1, 1), 4) else rep(0, 16)
  cross$pheno <- data.frame(y = round(rnorm(16), 2))
  if (type %in% c("bc", "f2")) {
    cross$pheno$sex <- ifelse(is_male, "m", "f")
    cross$pheno$pgm <- direction
    cross$geno$X$data[cross$geno$X$data > 2] <- NA
  }
  cross <- calc.genoprob(cross, step = 9, error.prob = 1e-4, map.function = "haldane")
  calls <- expected <- NULL
  for (chromosome in names(map)) {
    own <- cross$geno[[chromosome]]
    # The copies that R/qtl's first and second genotype stand for, in each sample.
    copies <- matrix(if (type == "bc") 0:1 else c(0, 2), 16, 2, byrow = TRUE)
    if (type == "f2") copies <- matrix(0:2, 16, 3, byrow = TRUE)
    if (chromosome == "X" && type %in% c("bc", "f2"))
      copies <- cbind(ifelse(!is_male & direction == 1, 2, 0), ifelse(is_male, 2, 1))
    letters <- cbind(matrix(c("A", "H", "B")[copies + 1], 16), "D", "C")
    calls <- cbind(calls, apply(own$data, 2, function(x) letters[cbind(1:16, x)]))
    for (place in dimnames(own$prob)[[2]]) {
      name <- if (startsWith(place, "loc")) paste0("c", chromosome, ".", place) else place
      chances <- own$prob[, place, ]
      both <- c(rowSums(chances * copies), rowSums(chances * (copies == 1)))
      expected <- rbind(expected, data.frame(ID = name, t(round(both, 8))))
    }
  }
  blanks <- matrix("", 2, ncol(cross$pheno))
  header <- cbind(blanks, rbind(rep(names(map), sapply(map, length)), unlist(map)))
  table <- rbind(header, cbind(as.matrix(cross$pheno), calls))
  colnames(table) <- c(names(cross$pheno), colnames(calls))
  write.csv(table, paste0(type, ".csv"), quote = FALSE, row.names = FALSE, na = "-")
  save(expected, paste0(type, "_genotypes.tsv"))
}

# An intercross with every call, three traits and a covariate.
map <- sim.map(c(60, 60), n.mar = c(7, 3), include.x = FALSE, eq.spacing = TRUE)
cross <- sim.cross(map, type = "f2", n.ind = 240, model = rbind(c(1, 30, 0.5, 0.5), c(2, 30, 0.45, 0)))
g <- pull.geno(cross) - 1
y <- cross$pheno$phenotype + 0.7 * (g[, 1] == 1) * (g[, 10] - 1)
cross$pheno <- round(data.frame(y1 = y, y2 = y / 2 + rnorm(240), y3 = rnorm(240), age = rnorm(240)), 3)
write.cross(cross, "csv", "complete")
traits <- as.matrix(cross$pheno[1:3])
age <- cross$pheno$age

lod <- scanone(cross, pheno.col = 1, method = "mr")
variants <- t(sapply(colnames(g), function(name) {
  a <- g[, name]
  d <- as.numeric(a == 1)
  fit <- lm(traits[, 1] ~ age + a + d)
  c(P = anova(lm(traits[, 1] ~ age), fit)$`Pr(>F)`[2],
    P_ADDITIVE = summary(lm(traits[, 1] ~ age + a))$coefficients["a", 4],
    BETA = coef(fit)[["a"]], DOM = coef(fit)[["d"]], DOM_SE = summary(fit)$coefficients["d", 2],
    WILKS = summary(manova(traits ~ age + factor(a)), test = "Wilks")$stats[2, 6],
    LOD = lod[name, "lod"])
}))
save(data.frame(ID = colnames(g), variants), "variants.tsv")

pairs <- expand.grid(ID_1 = colnames(g)[1:7], ID_2 = colnames(g)[8:10], stringsAsFactors = FALSE)
save(cbind(pairs, t(apply(pairs, 1, function(names) {
  one <- factor(g[, names[1]])
  other <- factor(g[, names[2]])
  c(P = anova(lm(traits[, 1] ~ age + one * other))["one:other", 5],
    WILKS = summary(manova(traits ~ age + one * other), test = "Wilks")$stats["one:other", 6])
}))), "pairs.tsv")

peaks <- summary(lod)
genotypes <- lapply(rownames(peaks), function(name) factor(g[, name]))
left_by <- function(terms) deviance(lm(traits[, 1] ~ ., data.frame(terms)))
save(do.call(rbind, lapply(1:2, function(at) data.frame(
  ID = rownames(peaks)[at], LOW = min(lodint(lod, at)$pos), HIGH = max(lodint(lod, at)$pos),
  VARIANCE = (left_by(genotypes[-at]) - left_by(genotypes)) / deviance(lm(traits[, 1] ~ 1))
))), "intervals.tsv")
writeLines(c(R.version.string, paste("qtl", packageVersion("qtl"))), "versions.txt")
