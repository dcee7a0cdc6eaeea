# Mclust(x), as it comes.
suppressMessages(library(mclust))
x <- read.table(commandArgs(trailingOnly = TRUE)[1])
set.seed(1)
seconds <- system.time(fit <- Mclust(x, verbose = FALSE))[[3]]
cat(sprintf('{"seconds": %f, "k": %d}\n', seconds, fit$G))
