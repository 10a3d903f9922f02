# Writes turnbull.json: Rscript turnbull.R > turnbull.json
library(survival)
set.seed(15)

inspect <- function(n, exact) {
  life <- rweibull(n, 1.5, 5)
  first <- round(runif(n, 0.5, 5), 1)
  second <- first + round(runif(n, 0.5, 4), 1)
  lower <- ifelse(life <= first, NA, ifelse(life <= second, first, second))
  upper <- ifelse(life <= first, first, ifelse(life <= second, second, NA))
  timed <- runif(n) < exact
  lower[timed] <- upper[timed] <- life[timed] + 0.05
  data.frame(lower = round(lower, 1), upper = round(upper, 1), count = sample(3, n, TRUE))
}
once <- function(n) {
  at <- round(runif(n, 1, 9))
  failed <- rweibull(n, 1.5, 5) <= at
  data.frame(lower = ifelse(failed, NA, at), upper = ifelse(failed, at, NA), count = 1)
}
cases <- list(twice = inspect(40, 0), with_exact = inspect(50, 0.3), once = once(80))

listed <- function(name, x) {
  sprintf('"%s": [%s]', name, paste(ifelse(is.na(x), "null", signif(x, 12)), collapse = ", "))
}
texts <- sapply(names(cases), function(name) {
  rows <- cases[[name]]
  fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, rows, weights = count)
  columns <- c(rows, list(time = fit$time, survival = fit$surv))
  sprintf('"%s": {\n  %s\n}', name, paste(mapply(listed, names(columns), columns), collapse = ",\n  "))
})
cat(sprintf('{\n"version": "survival %s",\n%s\n}\n', packageVersion("survival"), paste(texts, collapse = ",\n")))
