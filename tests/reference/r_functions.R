# Writes r_functions.json: R's model matrices for formulas with cut, relevel, ifelse and the like.
# Run from this folder: Rscript r_functions.R
set.seed(11)
n <- 24
d <- data.frame(
  x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2), big = round(runif(n, 1e4, 1.002e4)),
  k = rep(c(2, 4, 6), 8), g = rep(c("a", "b", "c", "d"), 6),
  o = factor(rep(c("low", "high", "mid"), each = 8), c("low", "mid", "high"), ordered = TRUE)
)
d$x[1:3] <- c(1, 5, 9)
terms <- c(
  "as.factor(k)", "as.factor(g):z", 'relevel(factor(g), ref = "c")', "relevel(as.factor(k), 2)",
  'relevel(factor(k), "6") * z', "cut(x, 3)", "cut(big, 4)", "cut(z, 2, dig.lab = 2)",
  "cut(x, c(0, 5, 10))", "cut(x, c(-Inf, 5, 7.25, Inf))", "cut(x, c(1, 5, 10), right = FALSE)",
  "cut(x, seq(1, 9, by = 4), include.lowest = TRUE)",
  "cut(x, c(1, 5, 9), right = FALSE, include.lowest = TRUE)",
  'cut(x, breaks = c(0, 3, 6, 9), labels = c("s", "m", "l"))', "cut(x, 4, labels = FALSE)",
  "cut(x, quantile(x), include.lowest = TRUE)",
  "cut(z, quantile(z, c(0, 0.3, 1)), include.lowest = TRUE)", 'relevel(cut(x, 3), 3)',
  'factor(g, levels = c("d", "b", "a", "c"))', 'factor(k, labels = c("two", "four", "six"))',
  'factor(k, c(6, 2, 4), c("hi", "lo", "lo"))',
  "ifelse(z > 0, log(z), 0)", 'ifelse(g == "a", x, -z)', 'ifelse(x > 5, "old", "young")',
  'ifelse(x < 3, "s", ifelse(x < 6, "m", "l"))', "pmin(x, 5) + pmax(x - 5, 0)", "pmax(z, -z, 1)",
  "sin(2 * pi * x / 12) + cos(z)", 'I(o > "low")', 'I("mid" >= o)', 'I(cut(x, 2) == "(5,9.01]")'
)
matrices <- lapply(terms, function(term) {
  m <- suppressWarnings(model.matrix(reformulate(term), d))
  list(terms = term, names = colnames(m), values = unname(m))
})
jsonlite::write_json(list(data = as.list(d), matrices = matrices), "r_functions.json",
                     digits = 12, auto_unbox = TRUE)
