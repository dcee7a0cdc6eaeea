# The bootstrap tests of 1 against 2 and of 2 against 3 clusters, with a tied covariance.
# mclustBootstrapLRT gives a simulated table one start, and has no setting for more. So the
# further starts are run beside it, by mclust's own EM on tables from the same fits.
suppressMessages(library(mclust))
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
replicates <- arguments[1]
starts <- arguments[2]
nulls <- lapply(1:2, function(k) Mclust(faithful, G = k, modelNames = "EEE", verbose = FALSE))

from_random_rows <- function(x, k) {
  scaled <- scale(x)
  centres <- scaled[sample(nrow(x), k), ]
  nearest <- max.col(sweep(scaled %*% t(centres), 2, rowSums(centres^2) / 2))
  meEEE(x, unmap(nearest, groups = 1:k))$loglik
}
further_starts <- function(null) {
  x <- sim(null$modelName, null$parameters, nrow(faithful))[, -1]
  for (k in setdiff(null$G + 0:1, 1)) for (start in seq_len(starts - 1)) from_random_rows(x, k)
}
test <- function() {
  mclustBootstrapLRT(faithful, "EEE", nboot = replicates, maxG = 2, verbose = FALSE)
  if (starts > 1) for (null in nulls) replicate(replicates, further_starts(null))
}
set.seed(1)
cat(sprintf('{"seconds": %f}\n', median(replicate(3, system.time(test())[[3]]))))
