# The setting is the smoothing kernel. Bandwidth and tolerance are conquer's defaults.
prepare <- function(X, y, work, setting) {
  force(X)
  force(y)
  if (length(work$lambdas)) {
    # Its warm-started path takes the lambdas in ascending order.
    function() {
      fit <- conquer.reg(X, y, rev(work$lambdas), work$taus, kernel = setting, penalty = "lasso")
      fit$coeff[, order(fit$lambda, decreasing = TRUE)]
    }
  } else if (length(work$taus) > 1) {
    function() conquer.process(X, y, work$taus, kernel = setting)$coeff
  } else {
    function() conquer(X, y, work$taus, kernel = setting)$coeff
  }
}
