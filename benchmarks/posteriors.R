# brms with its defaults, on two cores. Prints "result name wait rate rhat divergences": the elapsed
# time with compiling; and without, the median effective draws a second of the worst parameter.
suppressMessages(library(brms))

measure <- function(name, formula, family = gaussian()) {
  rows <- read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
  wait <- system.time(fit <- brm(formula, rows, family, cores = 2, seed = 0, refresh = 0))[3]
  rates <- sapply(1:3, function(seed) {
    spent <- system.time(again <- update(fit, cores = 2, seed = seed, refresh = 0))[3]
    min(posterior::summarise_draws(reported(again), "ess_bulk")$ess_bulk) / spent
  })
  divergences <- sum(nuts_params(fit, pars = "divergent__")$Value)
  rhat <- max(posterior::summarise_draws(reported(fit), "rhat")$rhat)
  cat("result", name, wait, median(rates), rhat, divergences, "\n")
}
reported <- function(fit) as_draws(fit, variable = "^(b|bs|sd|sds|r|s)_", regex = TRUE)

measure("labs", bf(y ~ x1 + x2 + (1 | lab), sigma ~ (1 | lab)))
measure("chart", bf(log(GAG) ~ s(sqrt(Age)), sigma ~ s(sqrt(Age))))
measure("ratings", bf(y ~ age + placebo), cumulative())
