# The values in msm.json, by R's msm, on the simulated panels of panels.py.
#
#   python -m tests.models.moves.panels FOLDER
#   Rscript tests/models/moves/msm.R FOLDER > tests/models/moves/msm.json
library(msm)
set.seed(1)
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], name))
pipes <- read("coarse.csv")
misrated <- read("misrated.csv")
found <- list()
keep <- function(name, x) {
  message(name)
  found[[name]] <<- paste(format(as.numeric(t(unclass(x))), digits = 10), collapse = ", ")
}
run <- function(formula, hessian = FALSE, ...) {
  control <- list(fnscale = 100, reltol = 1e-14, maxit = 2000)
  suppressWarnings(msm(formula, subject = asset, deathexact = 4, center = FALSE,
    control = control, hessian = hessian, use.deriv = FALSE, use.expm = FALSE, ...))
}
q <- rbind(c(0, .2, .04, .01, 0), c(.08, 0, .2, .04, 0), c(0, .1, 0, .15, .1), 0, 0)
at <- list(x = 0.5)

fit <- run(rating ~ time, data = pipes, qmatrix = q, covariates = ~x, hessian = TRUE)
keep("covariates", logLik(fit))
keep("AIC", AIC(fit))
keep("statetable", statetable.msm(rating, asset, pipes))
keep("qmatrix", qmatrix.msm(fit, covariates = at, ci = "none"))
keep("pmatrix", pmatrix.msm(fit, 7, covariates = at))
keep("sojourn", sojourn.msm(fit, covariates = at)$estimates)
keep("efpt", efpt.msm(fit, tostate = 4:5, covariates = at)[1:3])
keep("ppass", ppass.msm(fit, tot = 7, covariates = at)[1, 4])
keep("ends", pmatrix.msm(fit, 2000, covariates = at)[1, 4:5])
keep("hazard", hazard.msm(fit)$x)
normal <- pmatrix.msm(fit, 7, covariates = at, ci = "normal", B = 1000)
keep("normal", c(normal$L[1, 4], normal$U[1, 4]))

plain <- run(rating ~ time, data = pipes, qmatrix = q)
keep("plain", logLik(plain))
keep("constraint", logLik(run(rating ~ time, data = pipes, qmatrix = q, covariates = ~x,
  constraint = list(x = c(1, 1, 1, 2, 1, 1, 2, 1, 1)))))
keep("some_moves", logLik(run(rating ~ time, data = pipes, qmatrix = q,
  covariates = list("1-2" = ~x, "3-4" = ~x))))
censored <- run(coded ~ time, data = pipes, qmatrix = q, covariates = ~x,
  censor = c(98, 99), censor.states = list(2:3, 1:3))
keep("censored", logLik(censored))
keep("censored_qmatrix", qmatrix.msm(censored, covariates = at, ci = "none"))

q <- rbind(c(0, .15, 0, .02), c(0, 0, .12, .04), c(0, 0, 0, .15), 0)
misrated$age <- misrated$time - misrated$built
keep("pci", logLik(run(true ~ age, data = misrated, qmatrix = q, pci = 9.5)))
regular <- run(true ~ time, data = misrated, qmatrix = q)
keep("prevalence", prevalence.msm(regular, times = 2000 + 2 * 0:4)$"Expected percentages"[-1, ])
e <- rbind(c(0, .05, 0, 0), c(.05, 0, .05, 0), c(0, .05, 0, 0), 0)
# The shares of the first ratings are held at their estimates. With est.initprobs, msm ends 0.002
# to 0.004 below the log-likelihood that it gives there.
hidden <- run(rating ~ time, data = misrated, qmatrix = q, ematrix = e,
  initprobs = c(.5171, .2351, .2478, 0))
keep("ematrix", logLik(hidden))
keep("viterbi", viterbi.msm(hidden)$pstate[1:40, ])

cat("{\n", paste0('"', names(found), '": [', found, "]", collapse = ",\n "), "\n}\n")
