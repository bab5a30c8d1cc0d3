# qdsl from real R, with its loops and plots. Set RETICULATE_PYTHON to a Python that has qdsl.
library(reticulate)
options(reticulate.pandas_use_nullable_dtypes = TRUE) # or a logical NA arrives as TRUE
qdsl <- import("qdsl")

fit <- qdsl$fit("Ozone ~ Temp + Wind", airquality, tau = c(0.25, 0.5, 0.75))
print(fit)

table <- fit$tidy(se = "boot", draws = 200) # a data.frame
print(table[table$term == "Temp", c("tau", "estimate", "conf_low", "conf_high")])

slopes <- sapply(split(airquality, airquality$Month), function(month) {
  subset(qdsl$fit("Ozone ~ Temp", month)$tidy(), term == "Temp")$estimate
})
print(slopes)
