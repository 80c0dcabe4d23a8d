# mgcv's sinh-arcsinh chart of each table, for each sex, by the quicker of its two optimisers.
# Prints "result name seconds density": the CPU time, and the mean log density of the held-out rows.
library(mgcv)

log_density <- function(fit, rows) {
  p <- predict(fit, rows, type = "response")
  z <- (rows$y - p[, 1]) / exp(p[, 2] + p[, 4])
  w <- exp(p[, 4]) * asinh(z) - p[, 3]
  within <- dnorm(sinh(w), log = TRUE) + log(cosh(w)) - log1p(z^2) / 2 - p[, 2]
  ifelse(rows$ceiling == 1, pnorm(sinh(w), lower.tail = FALSE, log.p = TRUE), within)
}

chart <- function(rows, optimizer) {
  fitted <- rows[rows$held == 0, ]
  k <- min(20, length(unique(fitted$age)) - 1)
  curves <- list(y ~ s(sqrt(age), k = k, bs = "cr"), ~ s(sqrt(age), bs = "cr"), ~ 1, ~ 1)
  spent <- system.time(fit <- gam(curves, family = shash(), data = fitted, optimizer = optimizer))
  c(sum(spent[1:2]), sum(log_density(fit, rows[rows$held == 1, ])))
}

for (file in list.files(commandArgs(TRUE)[1], full.names = TRUE)) {
  rows <- read.csv(file)
  parts <- split(rows, if ("sex" %in% names(rows)) rows$sex else 1)
  runs <- sapply(list(c("outer", "newton"), "efs"), function(optimizer) {
    tryCatch(rowSums(sapply(parts, chart, optimizer)), error = function(cause) c(Inf, NaN))
  })
  best <- runs[, which.min(runs[1, ])]
  cat("result", sub(".csv", "", basename(file)), best[1], best[2] / sum(rows$held), "\n")
}
