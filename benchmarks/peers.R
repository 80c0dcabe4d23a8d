# Prints "result work:peer seconds loglik" for each peer that is installed: one fit's median CPU time.
cpu <- function(work, package, fit, loglik, fits = 10) {
  if (!requireNamespace(package, quietly = TRUE)) return(invisible())
  value <- loglik(fit())
  times <- replicate(if (fits > 1) 5 else 3, sum(system.time(for (i in 1:fits) fit())[1:2]) / fits)
  cat("result", paste0(work, ":", package), median(times), format(value, digits = 12), "\n")
}
folder <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))

chicks <- read("chicks")
if (requireNamespace("lme4", quietly = TRUE)) {
  parsed <- lme4::lFormula(weight ~ Time + (1 + Time | Chick), chicks, REML = FALSE, weights = w)
  start <- parsed$reTrms$theta + 0
}
cpu("chicks", "lme4", function() {
  parsed$reTrms$theta <- start + 0  # lme4 changes it in place
  lme4::optimizeLmer(do.call(lme4::mkLmerDevfun, parsed), start = start, calc.derivs = FALSE)
}, function(fit) -fit$fval / 2)

visits <- read("visits")
x <- cbind(age = visits$age, placebo = visits$placebo)
y <- factor(visits$y)
first <- c(0, 0, qlogis(cumsum(table(y))[-5] / length(y)))
cpu("visits", "MASS", function() {
  MASS:::polr.fit(x, y, rep(1, length(y)), first, rep(0, length(y)), "logistic", hessian = TRUE)
}, function(fit) -fit$deviance / 2)
cpu("visits", "ordinal", function() ordinal::clm.fit(y, cbind("(Intercept)" = 1, x)),
    function(fit) fit$logLik)

grouped <- function(work, fixed, random, whole, fits = 10) {
  labs <- read(work)
  cpu(work, "nlme", function() {
    nlme::lme(fixed, labs, random, weights = nlme::varIdent(form = ~ 1 | group))
  }, function(fit) fit$logLik, fits)
  cpu(work, "glmmTMB", function() {
    glmmTMB::glmmTMB(whole, labs, dispformula = ~ factor(group), REML = TRUE)
  }, function(fit) -fit$fit$objective, 1)
}
grouped("labs", y ~ x1 + x2, ~ 1 | lab, y ~ x1 + x2 + (1 | lab))
for (work in c("small", "large")) {
  grouped(work, y ~ factor(material), ~ 1 | lab / material,
          y ~ factor(material) + (1 | lab / material), if (work == "large") 1 else 10)
}
