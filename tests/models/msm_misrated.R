# The reference value in terms/test_misrating.py: the log-likelihood of a simulated panel at its true
# parameters, and at the maximum. Then the seconds that the maximum took.
#
#   python -c "from tests.models.terms.test_misrating import panel; panel(400).to_csv('panel.csv')"
#   Rscript tests/models/msm_misrated.R panel.csv
library(msm)
panel <- read.csv(commandArgs(TRUE)[1])
panel$state <- 10 - panel$rating
q <- matrix(0, 4, 4)
q[cbind(1:3, 2:4)] <- c(0.3, 0.2, 0.1)
e <- rbind(c(0, 0.1, 0, 0), c(0.05, 0, 0.1, 0), c(0, 0.1, 0, 0.05), c(0, 0, 0.15, 0))
run <- function(...) {
  suppressWarnings(msm(state ~ time, subject = asset, data = panel, qmatrix = q, ematrix = e,
    covariates = ~x, covinits = list(x = rep(0.3, 3)), center = FALSE,
    initprobs = c(0.4, 0.3, 0.2, 0.1), ...))
}
fixed <- run(fixedpars = TRUE)
seconds <- system.time(
  best <- run(est.initprobs = TRUE, control = list(fnscale = nrow(panel), maxit = 1000, reltol = 1e-12))
)[["elapsed"]]
cat(format(-c(fixed$minus2loglik, best$minus2loglik) / 2, digits = 12), seconds, "\n")
