# Writes validation.json: concordance and Brier scores of Cox models, from R's survival package.
library(survival)
set.seed(1)
n <- 60
d <- data.frame(x = sample(0:5, n, TRUE), w = sample(1:3, n, TRUE), group = rep(1:3, length = n))
d$time <- ceiling(8 * rexp(n, exp(0.3 * d$x - 1)))
d$event <- rbinom(n, 1, 0.7)
d$entry <- floor(d$time * runif(n) * rbinom(n, 1, 0.6))
d$pair <- rep(1:30, each = 2)
both <- function(found) c(found$concordance, sqrt(found$var))
times <- c(3, 8, 15.5)
scores <- function(w) {
  d$w <- w
  risk <- 1 - summary(survfit(coxph(Surv(time, event) ~ x, d), newdata = d), times = times)$surv
  brier <- sapply(seq_along(times), function(k) {
    # A row that is censored at the time itself hands its weight on, like those before it.
    time <- pmin(d$time, times[k] + 0.25)
    known <- as.numeric(d$event == 1 | d$time > times[k])
    weights <- rttright(Surv(time, known) ~ 1, weights = w)
    weighted.mean(((d$time <= times[k]) - risk[k, ])^2, weights)
  })
  list(brier = brier, risk = risk)
}
jsonlite::write_json(list(
  data = as.list(d), times = times,
  plain = both(concordance(Surv(time, event) ~ x, d, reverse = TRUE)),
  weighted = both(concordance(Surv(time, event) ~ x, d, weights = w, reverse = TRUE)),
  strata = both(concordance(Surv(time, event) ~ x + strata(group), d, reverse = TRUE)),
  entry = both(concordance(Surv(entry, time, event) ~ x, d, reverse = TRUE)),
  clusters = both(concordance(Surv(time, event) ~ x, d, cluster = pair, reverse = TRUE)),
  cox = scores(rep(1, n)),
  weighted_cox = scores(d$w)
), "validation.json", digits = NA)
