# BIC for the same six structures and k = 1..9, from its own start and then from random ones.
suppressMessages(library(mclust))
starts <- as.integer(commandArgs(trailingOnly = TRUE)[1])
structures <- c("VVV", "EEE", "VVI", "VII", "EEI", "EII")
search <- function() {
  best <- mclustBIC(faithful, G = 1:9, modelNames = structures, verbose = FALSE)
  for (start in seq_len(starts - 1)) {
    pairs <- list(hcPairs = hcRandomPairs(faithful))
    found <- mclustBIC(faithful, G = 1:9, modelNames = structures, initialization = pairs, verbose = FALSE)
    best <- mclustBICupdate(best, found)
  }
  best
}
set.seed(1)
cat(sprintf('{"seconds": %f}\n', median(replicate(3, system.time(search())[[3]]))))
