# What quantreg gives after a fit: rank intervals, nested tests, AIC, covariances and predictions.
# Run from the project's root: Rscript tests/reference/after_fit.R
suppressMessages(library(quantreg))
data(engel)
data(barro)
barro$w <- 1 + seq_len(nrow(barro)) %% 7 / 3

case <- function(package, data, formula, smaller, taus, weighted = FALSE) {
  table <- get(data)
  fit <- function(formula, tau) {
    arguments <- list(as.formula(formula), tau = tau, data = table)
    do.call(rq, c(arguments, if (weighted) list(weights = table$w)))
  }
  at <- function(tau) {
    large <- fit(formula, tau)
    small <- fit(smaller, tau)
    # The walk to a rank limit steps on by 4e-11, which rounding can swallow in large units.
    tiny <- fit(sub("(.*) ~", "I(\\1 / 1000) ~", formula), tau)
    limits <- function(alpha) 1000 * unname(coef(summary(tiny, se = "rank", alpha = alpha))[, 2:3])
    list(
      rank90 = limits(0.1), rank95 = limits(0.05),
      wald = as.list(anova(large, small)$table),
      rank_test = as.list(anova(large, small, test = "rank")$table),
      aic = as.numeric(AIC(large)), bic = as.numeric(AIC(large, k = -1)),
      r1 = 1 - large$rho / fit(sub("~.*", "~ 1", formula), tau)$rho,
      covariance = summary(large, se = "nid", covariance = TRUE)$cov,
      residuals = head(as.numeric(resid(large)), 3),
      predictions = unname(predict(large, head(table, 3), interval = "confidence"))
    )
  }
  list(
    package = package, data = data, formula = formula, smaller = smaller, taus = I(taus),
    weighted = weighted, levels = lapply(taus, at)
  )
}

# quantreg takes 1.5e-8 from differences of fitted values, which shows in small units.
growth <- "I(1000 * y.net) ~ lgdp2 + fse2 + gedy2 + Iy2 + gcony2"
fewer <- "I(1000 * y.net) ~ lgdp2 + fse2"
cases <- suppressWarnings(list(
  engel = case("quantreg", "engel", "foodexp ~ income", "foodexp ~ 1", c(0.1, 0.25, 0.5, 0.9)),
  barro = case("quantreg", "barro", growth, fewer, c(0.25, 0.5, 0.9)),
  weighted = case("quantreg", "barro", growth, fewer, c(0.3, 0.5), TRUE)
))
jsonlite::write_json(cases, "tests/reference/after_fit.json", digits = 11, auto_unbox = TRUE)
