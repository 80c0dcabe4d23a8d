# Prints "name seconds loglik" for each peer: the median CPU time of one fit.
cpu <- function(name, fit, loglik, fits = 10) {
  value <- loglik(fit())
  times <- replicate(5, sum(system.time(for (i in 1:fits) fit())[1:2]) / fits)
  cat(name, median(times), format(value, digits = 12), "\n")
}
folder <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(folder, name))

labs <- read("labs.csv")
cpu("nlme", function() {
  nlme::lme(y ~ x1 + x2, labs, ~ 1 | lab, weights = nlme::varIdent(form = ~ 1 | group))
}, function(fit) fit$logLik)

for (name in c("small", "large")) {
  ring <- read(paste0(name, ".csv"))
  cpu(name, function() {
    nlme::lme(y ~ factor(material), ring, ~ 1 | lab / material,
              weights = nlme::varIdent(form = ~ 1 | group))
  }, function(fit) fit$logLik, fits = if (name == "large") 1 else 10)
}

chicks <- read("chicks.csv")
parsed <- lme4::lFormula(weight ~ Time + (1 + Time | Chick), chicks, REML = FALSE, weights = w)
start <- parsed$reTrms$theta + 0
cpu("lme4", function() {
  parsed$reTrms$theta <- start + 0  # lme4 changes it in place
  lme4::optimizeLmer(do.call(lme4::mkLmerDevfun, parsed), start = start, calc.derivs = FALSE)
}, function(fit) -fit$fval / 2)

visits <- read("visits.csv")
x <- cbind(age = visits$age, placebo = visits$placebo)
y <- factor(visits$y)
first <- c(0, 0, qlogis(cumsum(table(y))[-5] / length(y)))
cpu("polr", function() {
  MASS:::polr.fit(x, y, rep(1, length(y)), first, rep(0, length(y)), "logistic", hessian = TRUE)
}, function(fit) -fit$deviance / 2)
