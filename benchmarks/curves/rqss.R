# rqss at its best lambda by BIC, for each data set of a file: rqss.R IN.csv OUT.csv TAU...
# Several curves share one lambda, which is the cheapest search.
suppressMessages(library(quantreg))
arguments <- commandArgs(TRUE)
sets <- read.csv(arguments[1])
taus <- as.numeric(arguments[-(1:2)])
inputs <- setdiff(names(sets), c("set", "y"))
lambdas <- 10^seq(-2, 1.5, by = 0.25)

best <- function(data, tau) {
  fits <- lapply(lambdas, function(lambda) {
    formula <- reformulate(sprintf("qss(%s, lambda = %.6g)", inputs, lambda), "y")
    try(suppressWarnings(rqss(formula, tau, data)), silent = TRUE)
  })
  scores <- sapply(fits, function(fit) if (inherits(fit, "rqss")) AIC(fit, k = -1) else Inf)
  as.vector(fitted(fits[[which.min(scores)]]))[seq_len(nrow(data))]
}

invisible(best(head(sets, 50), 0.5))  # loads what the first call needs
results <- lapply(split(sets, sets$set), function(data) {
  seconds <- system.time(fitted <- sapply(taus, best, data = data))
  data.frame(set = data$set, seconds = seconds[["user.self"]] + seconds[["sys.self"]], fitted)
})
write.csv(do.call(rbind, results), arguments[2], row.names = FALSE)
