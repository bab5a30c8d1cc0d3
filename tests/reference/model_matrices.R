# R's model matrices for a table of formulas.
# From the project's root: Rscript tests/reference/model_matrices.R
library(jsonlite)
library(splines)

set.seed(1)
cells <- expand.grid(f = c("a", "b", "c"), g = c("u", "v"), h = c(FALSE, TRUE), stringsAsFactors = FALSE)
n <- 2 * nrow(cells)
train <- data.frame(
  y = round(rnorm(n), 2), a = round(rnorm(n), 2), b = round(rnorm(n), 2), x = round(runif(n, 1, 9), 2),
  k = sample(rep(c(2, 10, 30), n / 3)), rbind(cells, cells)[sample(n), ], row.names = NULL
)
fresh <- transform(train[c(3, 1, 8, 5), ], x = c(2.5, 4, 6.25, 7), a = c(-3, 0, 0.5, 4))

formulas <- c(
  "y ~ 1", "y ~ a + b", "y ~ a - 1", "y ~ 0 + a + 1", "y ~ a + b + a", "y ~ a * b", "y ~ b + a:b",
  "y ~ a:b + x", "y ~ a * b * x - a:b:x", "y ~ (a + b + x)^2", "y ~ (a + b + x)^3", "y ~ (a + b:x + k)^2",
  "y ~ (a + b):(x + k)", "y ~ (a + b) * (x + k)", "y ~ (a + b)/x", "y ~ a/b/x", "y ~ a:a",
  "y ~ .", "y ~ . - x", "y ~ (. - f - g - h)^2", "y ~ . + a:f", "y ~ f", "y ~ h", "y ~ 0 + f", "y ~ 0 + f + g",
  "y ~ 0 + x + f", "y ~ f * g", "y ~ f:g", "y ~ 0 + f:g", "y ~ f + f:g", "y ~ g + f:g", "y ~ x:f",
  "y ~ x + x:f", "y ~ f * x", "y ~ f/x", "y ~ f/g", "y ~ 0 + f/x", "y ~ 0 + x + x:f", "y ~ f * g * h",
  "y ~ (f + g + x)^2", "y ~ f:g:x", "y ~ x:f + x:g", "y ~ f + g + f:g:h", "y ~ factor(k)",
  "y ~ factor(k):a", "y ~ log(x) + sqrt(x) + exp(a) + abs(b)", "y ~ log2(x) + log1p(x) + log10(k)",
  "y ~ I(a^2) + I(-a * b/x + 1)", "y ~ I(a > 0) + I(f == \"b\" & x < 5)", "y ~ scale(x) * g",
  "y ~ poly(x, 3)", "y ~ poly(x, 2, raw = TRUE)", "y ~ poly(x, 2) * f", "y ~ a + offset(log(x))"
)
# Each s() is R's bs() with its columns centred.
splines <- c(
  "y ~ s(x)" = "y ~ bs(x)", "y ~ s(x, df=6)" = "y ~ bs(x, df = 6)",
  "y ~ s(x, df=4, degree=1)" = "y ~ bs(x, df = 4, degree = 1)",
  "y ~ s(x, knots=c(3, 6), degree=2)" = "y ~ bs(x, knots = c(3, 6), degree = 2)"
)

describe <- function(text, name = text) {
  fit <- lm(as.formula(text), train)
  kept <- !is.na(coef(fit))
  terms <- delete.response(terms(fit))
  X <- model.matrix(fit)[, kept, drop = FALSE]
  new <- model.matrix(terms, model.frame(terms, fresh, xlev = fit$xlevels))[, kept, drop = FALSE]
  list(formula = name, terms = I(attr(terms, "term.labels")), names = I(colnames(X)), X = unname(X), new = unname(new))
}

write_json(
  list(
    train = as.list(train), fresh = as.list(fresh), models = lapply(formulas, describe),
    splines = unname(Map(describe, splines, names(splines)))
  ),
  "tests/reference/model_matrices.json", digits = 12, auto_unbox = TRUE
)
