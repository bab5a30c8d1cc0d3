# Ozone in New York: missing values, factors made by hand, subsets and residuals.
require(quantreg)
air <- na.omit(airquality[, c("Ozone", "Wind", "Temp", "Month")])
names(air)[1] <- "o3"
air$month <- relevel(factor(air$Month, labels = c("May", "Jun", "Jul", "Aug", "Sep")), "Jul")
air$windy <- ifelse(air$Wind > median(air$Wind), "yes", "no")
air$Temp[air$Temp > 95] <- 95
summary(air)
fit <- rq(log(o3) ~ I(Temp - mean(Temp)) + Wind + month, tau = 0.63, data = air, subset = o3 > 5)
print(round(coef(fit), 3))
cat("=", coef(fit)[c("(Intercept)", "Wind", "monthMay")], sum(resid(fit) < -1e-9), "\n")
cat("=", table(air$windy, air$month), quantile(exp(fitted(fit)), c(0.1, 0.9)), "\n")
summer <- subset(air, month %in% c("Jun", "Jul", "Aug") & !is.na(Wind), select = -Month)
both <- rq(o3 ~ windy * Temp, tau = 0.83, data = summer)
cat("=", nrow(summer), coef(both)["windyyes:Temp"], with(summer, cor(o3, Temp)), "\n")
