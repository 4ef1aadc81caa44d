# The baseline for exact weights: Kudo's sum (Wolak 1989, A.8), each orthant probability from mvtnorm.
# `Rscript kudo.R 10` prints the seconds taken, then the weights of a simple order with 10 inequalities.

library(mvtnorm)

orthant <- function(precision) {
  size <- nrow(precision)
  if (size < 2) return(0.5^size)
  as.numeric(pmvnorm(lower = rep(0, size), upper = rep(Inf, size), sigma = solve(precision)))
}

kudo_weights <- function(cov) {
  size <- nrow(cov)
  precision <- solve(cov)
  term <- function(positive) {
    zero <- setdiff(seq_len(size), positive)
    orthant(precision[positive, positive, drop = FALSE]) * orthant(cov[zero, zero, drop = FALSE])
  }
  # The even and the odd weights each sum to 1/2, which spares the two longest sums.
  spared <- size %/% 2 + 0:1
  weights <- numeric(size + 1)
  for (k in setdiff(0:size, spared)) weights[k + 1] <- sum(combn(size, k, term))
  for (k in spared) weights[k + 1] <- 0.5 - sum(weights[(0:size) %% 2 == k %% 2])
  weights
}

size <- as.integer(commandArgs(trailingOnly = TRUE)[1])
set.seed(0)
seconds <- system.time(weights <- kudo_weights(tcrossprod(diff(diag(size + 1)))))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, weights)), "\n")
