# Survival with primary biliary cirrhosis, by Peng and Huang's estimator.
library(quantreg)
library(survival)
d <- transform(pbc, years = time / 365.25, dead = status == 2)
d <- d[order(d$age), c("years", "dead", "age", "bili", "albumin")]
fit <- crq(Surv(log(years), dead) ~ age + log(bili) + albumin, data = d, method = "PengHuang")
cat("=", coef(fit, taus = c(0.05, 0.1)), "\n")
plain <- crq(Surv(years, dead) ~ log(bili), data = d, method = "PengHuang")
s <- summary(plain, taus = c(0.1, 0.2), R = 20)
cat("=", s[[1]]$coefficients[, "Value"], s[[2]]$tau, "\n")
