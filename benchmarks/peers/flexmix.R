# One start of flexmix, with its default settings. Reading the table is not timed.
suppressMessages(library(flexmix))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
set.seed(as.integer(arguments[3]))
took <- system.time(
  fit <- flexmix(y ~ x0 + x1 + x2, data = data, k = 3, model = FLXMRglm(family = arguments[2]))
)[[3]]
cat(sprintf('{"seconds": %f, "log_likelihood": %f}\n', took, logLik(fit)))
