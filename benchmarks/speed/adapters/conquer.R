# The setting is the smoothing kernel. Bandwidth and tolerance are conquer's defaults.
prepare <- function(X, y, work, setting) {
  force(X)
  force(y)
  if (length(work$lambdas)) {
    # Its warm-started path takes the lambdas in ascending order.
    function() {
      # Its elastic net does not halve the squares.
      total <- (1 + work$l1) / 2
      fit <- conquer.reg(X, y, total * rev(work$lambdas), work$taus, kernel = setting,
                         penalty = if (work$l1 < 1) "elastic" else "lasso", para.elastic = work$l1 / total)
      fit$coeff[, order(fit$lambda, decreasing = TRUE)]
    }
  } else if (length(work$taus) > 1) {
    function() conquer.process(X, y, work$taus, kernel = setting)$coeff
  } else {
    function() conquer(X, y, work$taus, kernel = setting)$coeff
  }
}
