# quantreg's functions, base R and qdsl's results, as the second release had them.
library(quantreg)
d <- read.csv("rows.csv", stringsAsFactors = TRUE)
d$decade <- cut(d$age, c(0, 45, 60, Inf), labels = c("young", "middle", "old"))
d <- transform(d, z = ifelse(x1 > 0, sqrt(abs(x2)), round(x3, 1)), arm = relevel(arm, "low"))
write.csv(head(d[order(d$age), c("decade", "z", "arm")]), "out/table.csv")

q <- rq(y ~ x1 + z + decade, tau = c(0.31, 0.73), data = d, subset = age > 32, weights = w)
one <- rq(y ~ x1 + arm, tau = 0.31, data = d, method = "br")
less <- rq(y ~ x1, tau = 0.31, data = d)
write.csv(coef(q), "out/coef.csv")
write.csv(coef(summary(q, se = "nid")[[2]]), "out/nid.csv")
write.csv(summary(one)$coefficients, "out/rank.csv")
write.csv(summary(one, se = "ker", covariance = TRUE)$cov, "out/cov.csv")
write.csv(anova(less, one)$table, "out/anova.csv")
write.csv(anova(less, one, test = "rank")$table, "out/anova_rank.csv")
write.csv(predict(one, head(d, 3), interval = "confidence", level = 0.9), "out/predict.csv")
l <- lm(y ~ x1 + arm, data = d)
cq <- crq(Surv(time, event) ~ x1, taus = c(0.21, 0.31), data = d, method = "PengHuang")
write.csv(coef(cq, c(0.21, 0.31)), "out/crq.csv")

set.seed(3)
X <- as.matrix(d[1:4, c("x1", "x2")])
numbers <- c(
  AIC(one), BIC(one), one$rho, nobs(one), sum(resid(one)), mean(fitted(one)), coef(l)[2],
  quantile(d$y, 0.3), IQR(d$y), sd(d$y), cor(d$x1, d$y), sum(t(X) %*% X), colMeans(X),
  runif(1), rnorm(1), sample(9, 1), qnorm(0.2), pt(1, 3), nlevels(d$decade), table(d$arm)[1],
  max(cumsum(diff(sort(unique(d$site))))), which.max(d$y), 7 %/% 2, nrow(na.omit(d))
)
write.csv(matrix(unname(numbers), nrow = 5), "out/numbers.csv")
words <- c(paste("a", 1.5), paste0(levels(d$arm)[1], "!"), sprintf("%.2f or %d", 1 / 3, 2))
write.csv(data.frame(words = words), "out/words.csv")
write.csv(merge(expand.grid(a = 1:2, b = 1:2), data.frame(a = 1:2, c = c(5, 6))), "out/merged.csv")

png("out/lines.png")
plot(y ~ x1, data = d)
abline(less, col = "blue")
dev.off()

m <- fit(y ~ x1 + arm, d, tau = c(0.1, 0.9))
write.csv(glance(m), "out/glance.csv")
write.csv(vcov(m, tau = 0.1, se = "ker"), "out/vcov.csv")
write.csv(predictions(m, head(d, 2), se = "ker"), "out/predictions.csv")
write.csv(predict_interval(m, head(d, 2), level = 0.8), "out/interval.csv")
write.csv(effects(m, "arm", se = "ker"), "out/effects.csv")
write.csv(data.frame(p = test(m, "arm", se = "ker")$p_value), "out/test.csv")
write.csv(evidence(fit(y ~ global(x1:x6), d, tau = 0.31, select = forward)), "out/evidence.csv")
table(m, se = "ker", file = "out/paper.csv")
