# Sweeps a second of bayesm's rnmixGibbs. It runs one chain on one core, and keeps every tenth draw.
arguments <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.table(arguments[1]))
sweeps <- as.integer(arguments[3])
run <- function(count) {
  settings <- list(R = count, keep = 10, nprint = 0)
  prior <- list(ncomp = as.integer(arguments[2]))
  system.time(capture.output(invisible(bayesm::rnmixGibbs(list(y = y), prior, settings))))[[3]]
}
set.seed(1)
invisible(run(10))
gaps <- replicate(3, run(10 + sweeps) - run(10))
cat(sprintf('{"sweeps_per_second": %f}\n', sweeps / median(gaps)))
