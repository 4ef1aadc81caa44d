# Time fixest's fit and Wald test, with two threads. workloads.py writes the data and calls this.
# Arguments: a file of doubles by column, the columns' names, the formula, the family, the cluster, the
# tested coefficients as a pattern, and the repeats. It prints the median seconds and the first slope.
suppressMessages(library(fixest))
setFixest_nthreads(2)
setFixest_notes(FALSE)
given <- commandArgs(trailingOnly = TRUE)
columns <- strsplit(given[2], ",")[[1]]
data <- as.data.frame(matrix(readBin(given[1], "double", file.size(given[1]) / 8), ncol = length(columns)))
names(data) <- columns
for (name in intersect(columns, c("worker", "firm", "year"))) data[[name]] <- as.integer(data[[name]])
formula <- as.formula(given[3])
covariance <- if (given[5] == "none") "iid" else as.formula(paste("~", given[5]))

work <- function() {
  fit <- if (given[4] == "logit") {
    feglm(formula, data, family = "logit", vcov = covariance)
  } else {
    feols(formula, data, vcov = covariance)
  }
  wald(fit, given[6], print = FALSE)
  fit
}
seconds <- function() {
  start <- Sys.time()
  work()
  as.numeric(Sys.time() - start, units = "secs")
}
slope <- coef(work())[["x1"]]
cat(median(replicate(as.integer(given[7]), seconds())), format(slope, digits = 15))
