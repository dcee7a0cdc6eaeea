# The bootstrap tests of 1 against 2 and of 2 against 3 clusters, with a tied covariance.
suppressMessages(library(mclust))
replicates <- as.integer(commandArgs(trailingOnly = TRUE)[1])
test <- function() mclustBootstrapLRT(faithful, "EEE", nboot = replicates, maxG = 2, verbose = FALSE)
set.seed(1)
cat(sprintf('{"seconds": %f}\n', median(replicate(5, system.time(test())[[3]]))))
