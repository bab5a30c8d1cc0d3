# Writes basis_splines.json: Rscript tests/reference/basis_splines.R
library(splines)
library(quantreg)

set.seed(15)
train <- data.frame(x = round(rgamma(40, 2), 2), g = rep(c("a", "b"), 20))
train$y <- round(sin(train$x) + (train$g == "b") + rnorm(40, sd = 0.3), 4)
fresh <- data.frame(x = c(-1, 0.4, 2, 3.3, 12), g = c("a", "b", "b", "a", "b"))

formulas <- c(
  "y ~ bs(x)", "y ~ bs(x, 6)", "y ~ bs(x, df = 4, degree = 1)",
  "y ~ bs(x, knots = c(1, 2.5), degree = 2)", "y ~ 0 + bs(x, df = 6, intercept = TRUE)",
  "y ~ bs(x, df = 5, Boundary.knots = c(0.5, 4))",
  "y ~ ns(x)", "y ~ ns(x, 2)", "y ~ ns(x, df = 3)", "y ~ ns(log(x + 2), df = 6)",
  "y ~ ns(x, knots = c(1, 2.5))", "y ~ 0 + ns(x, df = 4, intercept = TRUE)",
  "y ~ ns(x, df = 4, Boundary.knots = c(0.5, 4))", "y ~ g * ns(x, df = 2)",
  "y ~ ns(x, knots = quantile(x, c(0.2, 0.7)))"
)
cases <- lapply(formulas, function(text) suppressWarnings({
  frame <- model.frame(as.formula(text), train)
  terms <- delete.response(terms(frame))
  fit <- rq(as.formula(text), 0.37, train)
  list(
    formula = text,
    X = unname(model.matrix(terms, frame))[1:6, ],
    new = unname(model.matrix(terms, model.frame(terms, fresh)))[, ],
    coef = unname(coef(fit))
  )
}))
jsonlite::write_json(
  list(train = train, fresh = fresh, cases = cases), "tests/reference/basis_splines.json",
  dataframe = "columns", digits = I(12), auto_unbox = TRUE
)
