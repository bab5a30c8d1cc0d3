# The fitting functions are called directly, which spares quantreg its formula handling.
prepare <- function(X, y, work, setting) {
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
