# A simulation: R's random numbers, a held-out loss and some matrix algebra.
rm(list = ls())
set.seed(2024)
n <- 150L
x <- runif(n, 0, 10)
g <- sample(c("a", "b", "c"), n, replace = TRUE)
y <- 1 + x / 2 + (g == "b") + rnorm(n, sd = 0.5 + x / 5)
d <- data.frame(y, x, g, stringsAsFactors = TRUE)
train <- sample(nrow(d), 101)
taus <- seq(0.15, 0.85, by = 0.35)
fits <- quantreg::rq(y ~ poly(x, 2, raw = T) + g, tau = taus, data = d[train, ])
error <- d$y[-train] - predict(fits, d[-train, ])
cat("=", train[1:3], y[n], colMeans(error < 0), mean(abs(error[, 2])), "\n")
b <- quantreg::rq(d$y ~ d$x, tau = 0.31)$coef
cat("=", cbind(1, c(2, 4)) %*% b, 17 %% 5, rep(1:2, each = 2)[3], sd(y), which.max(y), "\n")
X <- cbind(x, root = sqrt(x))
(wide <- quantreg::rq(as.numeric(round(y, 3)) ~ X, tau = 0.77))
cat("=", coef(wide)[c("Xx", "Xroot")], sum(c("2020-02-01", "2019-12-31") > "2020-01-15"), "\n")
cat(sprintf("slope %.2f at %s\n", b[2], paste0("tau=", 0.31)))
