# Coefficients from quantreg: rq, the whole process, the lasso, and Peng and Huang's crq.
# Run from the project's root: Rscript tests/reference/fits.R
suppressMessages({library(quantreg); library(survival)})
data(engel)
data(barro)
taus <- c(0.1, 0.25, 0.5, 0.75, 0.9)
process <- rq(foodexp ~ income, tau = -1, data = engel)$sol

set.seed(1)
n <- 200
censored <- data.frame(a = round(rnorm(n), 6), b = round(runif(n), 6))
lived <- censored$a - censored$b + (1 + censored$b) * rnorm(n)
followed <- rnorm(n, 1.5, 2)
censored$time <- signif(exp(pmin(lived, followed)), 8)
censored$event <- as.integer(lived <= followed)
grid <- seq(0, 0.72, by = 0.01)
peng_huang <- crq(
  Surv(log(time), event) ~ a + b, data = censored, method = "PengHuang", grid = grid
)$sol
# crq counts a row that it interpolates as at risk or not by the sign of its rounding error.
residuals <- log(censored$time) - cbind(1, censored$a, censored$b) %*% peng_huang[2:4, ]
at_risk <- apply(1 * (residuals >= 0), 2, paste, collapse = "")

lambda <- 0.002
X <- cbind(1, as.matrix(barro[, -1]))
lasso <- rq.fit.lasso(X, barro$y.net, 0.3, c(0, rep(2 * nrow(X) * lambda, ncol(X) - 1)), eps = 1e-12)

jsonlite::write_json(
  list(
    taus = taus,
    engel = unname(coef(rq(foodexp ~ income, taus, engel))),
    barro = unname(coef(rq(y.net ~ ., taus, barro))),
    process = list(taus = unname(process[1, ]), coef = unname(process[4:5, ])),
    censored = as.list(censored),
    peng_huang = list(taus = unname(peng_huang[1, ]), coef = unname(peng_huang[2:4, ]),
                      at_risk = unname(at_risk)),
    lasso = list(lambda = lambda, coef = unname(lasso$coefficients))
  ),
  "tests/reference/fits.json", digits = I(13), auto_unbox = TRUE
)
