# Rscript cox.R rows.csv out.csv coxph|lasso|ridge time...: held-out survival past each time.
suppressPackageStartupMessages(library(survival))
given <- commandArgs(TRUE)
d <- read.csv(given[1])
times <- as.numeric(given[-(1:3)])
x <- as.matrix(d[setdiff(names(d), c("time", "event", "fold"))])
y <- Surv(d$time, d$event)
held_out <- matrix(0, nrow(d), length(times) + 1)
set.seed(1)
for (k in unique(d$fold)) {
  train <- d$fold != k
  slopes <- if (given[3] == "coxph") {
    suppressWarnings(coef(coxph(y[train] ~ x[train, ])))
  } else {
    alpha <- as.numeric(given[3] == "lasso")
    path <- glmnet::cv.glmnet(x[train, ], y[train], family = "cox", alpha = alpha, nfolds = 5)
    as.numeric(coef(path, s = "lambda.min"))
  }
  index <- drop(x %*% replace(slopes, is.na(slopes), 0))
  index <- pmin(pmax(index - median(index[train]), -50), 50)
  # Breslow's baseline hazard.
  failures <- d$time[train & d$event == 1]
  steps <- sapply(failures, function(t) 1 / sum(exp(index[train & d$time >= t])))
  hazard <- sapply(times, function(t) sum(steps[failures <= t]))
  held_out[!train, ] <- cbind(index[!train], exp(-outer(exp(index[!train]), hazard)))
}
write.csv(held_out, given[2], row.names = FALSE)
