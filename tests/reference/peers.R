# The figures that come from R, for remake.py.  Rscript peers.R PEER TABLE.csv [K [STRUCTURE]]
given <- commandArgs(trailingOnly = TRUE)
x <- read.csv(given[2])
k <- as.integer(given[3])
set.seed(0)

if (given[1] == "mclust") {
  suppressMessages(library(mclust))
  names <- c(full = "VVV", tied = "EEE", diag = "VVI", spherical = "VII",
             tied_diag = "EEI", tied_spherical = "EII")
  name <- names[[given[4]]]
  fit <- Mclust(x, k, if (ncol(x) == 1) substr(name, 1, 1) else name, verbose = FALSE,
                control = emControl(tol = 1e-10))
  figures <- c(fit$loglik, fit$df)
} else if (given[1] == "flexmix") {
  suppressMessages(library(flexmix))
  fit <- stepFlexmix(x[[1]] ~ 1, k = k, nrep = 20, model = FLXMRglm(family = "poisson"),
                     control = list(tolerance = 1e-10, iter.max = 5000), verbose = FALSE)
  figures <- c(fit@logLik, fit@df)
} else {
  suppressMessages(library(rjags))
  # JAGS's Wishart takes the inverse of our scale.
  model <- jags.model(textConnection("model {
    weights ~ ddirch(c(1, 1))
    for (j in 1:2) {
      mean[j, 1:2] ~ dmnorm(c(3.5, 70), mean_precision)
      precision[j, 1:2, 1:2] ~ dwish(inverse_scale, 4)
      covariance[j, 1:2, 1:2] <- inverse(precision[j, , ])
    }
    for (i in 1:n) {
      z[i] ~ dcat(weights)
      x[i, 1:2] ~ dmnorm(mean[z[i], ], precision[z[i], , ])
    }
  }"), list(x = as.matrix(x), n = nrow(x), mean_precision = diag(1 / c(4, 400)),
            inverse_scale = diag(1 / c(2, 0.01))),
  list(z = 1 + (x[[1]] > 3), mean = rbind(c(2, 55), c(4.3, 80)),
       .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1), quiet = TRUE)
  update(model, 1000, progress.bar = "none")
  draws <- coda.samples(model, c("covariance", "mean", "weights"), 20000, progress.bar = "none")
  figures <- c(colMeans(draws[[1]]), apply(draws[[1]], 2, sd))
}
cat(sprintf("%.6f", figures))
