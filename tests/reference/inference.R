# Standard errors and tests of equal slopes from quantreg.
# Run from the project's root: Rscript tests/reference/inference.R
suppressMessages(library(quantreg))
data(engel)
data(barro)
engel$w <- 1 + seq_len(nrow(engel)) %% 7 / 3

case <- function(data, formula, taus, weighted = FALSE) {
  table <- get(data)
  fit <- function(tau) {
    arguments <- list(as.formula(formula), tau = tau, data = table)
    do.call(rq, c(arguments, if (weighted) list(weights = table$w)))
  }
  fits <- lapply(taus, fit)
  errors <- sapply(c("nid", "iid", "ker"), simplify = FALSE, function(se) {
    rows <- do.call(rbind, lapply(fits, function(one) coef(summary(one, se = se))))
    list(estimate = unname(rows[, 1]), std_error = unname(rows[, 2]), p_value = unname(rows[, 4]))
  })
  joint <- do.call(anova, fits)$table
  separate <- do.call(anova, c(fits, joint = FALSE))$table
  list(
    data = data, formula = formula, taus = taus, weighted = weighted, errors = errors,
    joint = as.list(joint), by_term = as.list(setNames(separate$Tn, rownames(separate)))
  )
}

cases <- suppressWarnings(list(
  engel = case("engel", "foodexp ~ income", c(0.25, 0.5, 0.75)),
  tails = case("engel", "foodexp ~ income", c(0.01, 0.05, 0.9, 0.97)),
  weighted = case("engel", "foodexp ~ income", c(0.25, 0.5, 0.75), weighted = TRUE),
  barro = case("barro", "y.net ~ lgdp2 + fse2 + gedy2 + Iy2 + gcony2", c(0.1, 0.25, 0.5, 0.75))
))

# A long run of R's bootstrap with exponential weights.
set.seed(1)
draws <- boot.rq(cbind(1, engel$income), engel$foodexp, 0.5, R = 20000, bsmethod = "wxy")$B

jsonlite::write_json(
  list(cases = cases, engel_bootstrap = apply(draws, 2, sd)),
  "tests/reference/inference.json",
  digits = 12, auto_unbox = TRUE
)
