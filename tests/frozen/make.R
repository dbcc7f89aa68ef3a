# Makes the other files of this folder: simulated data, and what R's packages give for it.
# Run from here: Rscript make.R   (needs glmnet, mice and energy)
suppressMessages({library(glmnet); library(mice); library(energy)})
save <- function(x, name) write.table(x, name, sep = "\t", row.names = FALSE, col.names = FALSE)
set.seed(1)

n <- 90
x <- matrix(rbinom(n * 14, 2, 0.35), n)
x[, 2] <- ifelse(runif(n) < 0.8, x[, 1], x[, 2])
covariate <- round(rnorm(n) + x[, 3], 4)
y <- round(x[, 1:4] %*% matrix(rnorm(12), 4) / 2 + covariate + matrix(rnorm(n * 3), n) %*% diag(c(1, 2, 0.7)), 4)
folds <- sample(rep(1:10, length.out = n))
save(cbind(folds, covariate, y, x), "data.tsv")

glmnet.control(fdev = 0, devmax = 1)
for (alpha in c(0.4, 0.8, 1)) {
  lambda <- glmnet(x, y, family = "mgaussian", alpha = alpha)$lambda
  cv <- cv.glmnet(x, y, family = "mgaussian", alpha = alpha, lambda = lambda, foldid = folds, thresh = 1e-16)
  best <- which.min(cv$cvm)
  save(cbind(lambda, cv$cvm, deviance(cv$glmnet.fit)), sprintf("glmnet_path_%g.tsv", alpha))
  save(sapply(coef(cv$glmnet.fit), function(b) b[, best]), sprintf("glmnet_slopes_%g.tsv", alpha))
}
# glmnet rescales penalty factors to sum to the number of columns, hence 14 / 15.
free <- glmnet(cbind(covariate, x), y, family = "mgaussian", alpha = 0.8, lambda = 0.15 * 14 / 15,
               penalty.factor = c(0, rep(1, 14)), thresh = 1e-16)
save(sapply(coef(free), function(b) b[, 1]), "glmnet_covariate.tsv")

save(apply(x, 2, function(column) dcor(column, scale(y))^2), "energy_dcsis.tsv")

# Each missing cell's mean and standard deviation over 400 imputations.
gappy <- y
gappy[sample(length(y), 36)] <- NA
save(gappy, "mice_input.tsv")
draws <- sapply(complete(mice(as.data.frame(gappy), m = 400, printFlag = FALSE), "all"),
                function(done) as.matrix(done)[is.na(gappy)])
save(cbind(rowMeans(draws), apply(draws, 1, sd)), "mice_cells.tsv")
writeLines(c(R.version.string, sapply(c("glmnet", "mice", "energy"), function(p) paste(p, packageVersion(p)))), "versions.txt")
