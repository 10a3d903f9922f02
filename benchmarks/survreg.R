# Times R's Weibull fit on the samples in a CSV file, and prints the seconds a fit and the estimates.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
data <- read.csv(arguments[1])
samples <- split(data, data$sample)

if (arguments[2] == "survreg.fit") {
  samples <- lapply(samples, function(s) list(x = matrix(1, nrow(s)), y = cbind(log(s$time), s$status)))
  control <- survreg.control()
  fit <- function(s) {
    found <- survreg.fit(s$x, s$y, NULL, rep(0, nrow(s$x)), NULL, control,
                         survreg.distributions$extreme, scale = 0, nstrat = 1, strata = 0)
    c(exp(-found$coefficients[2]), exp(found$coefficients[1]))
  }
} else {
  fit <- function(s) {
    found <- survreg(Surv(time, status) ~ 1, s, dist = "weibull")
    c(1 / found$scale, exp(coef(found)))
  }
}

seconds <- min(replicate(3, system.time(estimates <<- sapply(samples, fit))[["elapsed"]]))
cat(sprintf("%.17g", c(seconds / length(samples), estimates)))
