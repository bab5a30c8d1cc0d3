# The fitting functions are called directly, which spares quantreg its formula handling.
prepare <- function(X, y, work, setting) {
  if (setting == "sfn on factors") return(sparse_job(X, y, work$taus))
  X <- cbind(1, X)
  colnames(X) <- seq_len(ncol(X))
  force(y)
  taus <- work$taus
  if (work$draws > 0) {
    return(function() {
      start <- rq.fit.fnb(X, y, taus)$coefficients
      boot.rq(X, y, taus, R = work$draws, bsmethod = setting, coef = start)$B
    })
  }
  each <- function(values, fit) function() sapply(values, function(v) fit(v)$coefficients)
  together <- function(fit) function() fit(X, y, taus)$coefficients
  switch(setting,
    # It sums the loss, and gives its penalty rows the weight one half.
    lasso = each(work$lambdas, function(lambda) rq.fit.lasso(X, y, taus, 2 * work$n * lambda)),
    fn = each(taus, function(tau) rq.fit.fnb(X, y, tau)),
    pfn = each(taus, function(tau) rq.fit.pfn(X, y, tau)),
    sfn = {
      X <- SparseM::as.matrix.csr(X)
      each(taus, function(tau) rq.fit.sfn(X, y, tau))
    },
    pfnb = together(rq.fit.pfnb),
    qfnb = together(rq.fit.qfnb),
    ppro = together(rq.fit.ppro)
  )
}

# Columns of whole numbers are factors. The sparse design is built before the timing starts, and
# its first factor takes the place of the intercept, which keeps the normal equations sparsest.
sparse_job <- function(X, y, tau) {
  force(y)
  whole <- apply(X, 2, function(column) all(column == round(column)))
  n <- nrow(X)
  slopes <- sum(!whole)
  entries <- cbind(rep(1:n, slopes), rep(1:slopes, each = n), c(X[, !whole]))
  for (j in which(whole)) {
    first <- j == which(whole)[1]
    rows <- which(X[, j] + first > 0)
    entries <- rbind(entries, cbind(rows, max(entries[, 2]) + X[rows, j] + first, 1))
  }
  groups <- slopes + 1 + 0:max(X[, which(whole)[1]])
  others <- max(entries[, 2]) - length(groups)
  A <- SparseM::as.matrix.csr(new(
    "matrix.coo",
    ra = entries[, 3], ia = as.integer(entries[, 1]), ja = as.integer(entries[, 2]),
    dimension = as.integer(c(n, max(entries[, 2])))
  ))
  control <- if (sum(whole) > 1) list(tmpmax = others^2 + n, nnzlmax = others^2 + 4 * n) else list()
  function() {
    b <- rq.fit.sfn(A, y, tau, control = control)$coefficients
    c(b[groups[1]], b[1:slopes], b[groups[-1]] - b[groups[1]], b[-(1:max(groups))])
  }
}
