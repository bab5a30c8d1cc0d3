# Writes odd_columns.RData: a table with columns of many classes, beside a function.
# Run from this folder: Rscript odd_columns.R
d <- data.frame(y = c(1.5, 2.5, NA), g = factor(c("b", NA, "a"), c("b", "a"), ordered = TRUE))
d$z <- scale(c(1, 2, 3))
d$day <- structure(c(NA, 18262L, 18263L), class = "Date")
d$at <- as.POSIXct(c("2020-01-01 01:00:00", NA, "2020-06-01 12:30:00"), tz = "Europe/Paris")
whole <- as.raw(c(7, rep(0, 7), 1, 0, 0, 0, 0, 1, 0, 0, rep(0, 7), 128))  # 7, 2^40 + 1, NA
d$id <- structure(readBin(whole, "double", 3, endian = "little"), class = "integer64")
haven <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
d$h <- structure(c(99, 3, 4), labels = c(refused = 99), na_values = 99, class = haven)
d$sex <- structure(c(2, 1, -8), labels = c(m = 1, f = 2), na_range = c(-9, -1), class = haven)
d$m <- cbind(lo = 1:3, hi = 4:6)
d$notes <- I(list(1, "a", sum))
d$last <- c("é", NA, "")
names(d)[ncol(d)] <- "y"
class(d) <- c("tbl_df", "tbl", "data.frame")
f <- function(x) x + 1
save(d, f, file = "odd_columns.RData")
