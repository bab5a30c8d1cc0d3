# The corners of R's vectors, factors and tables.
x <- c(a = 3, b = 1, c = NA, d = 2.5)
d <- data.frame(id = 1:6, g = c("u", "v", "u", NA, "w", "v"), z = c(0.5, 1.5, NA, 2.5, -1, 4))
cat("=", -2^2, -1:2, 1:3 * 2, 2^-1, 7 %/% -2, -7 %% 3, 3:1, 0.5:2, (1:4)[c(TRUE, FALSE)], "\n")
cat("=", x[["d"]], x[-c(1, 3)], x[c("b", "a")], length(x[x > 1]), mean(x, na.rm = TRUE), "\n")
cat("=", order(x), order(-x), sort(x, decreasing = TRUE), rev(1:3), which(x > 2), which.min(x), "\n")
cat("=", seq(5), seq(2, 11, 3), seq(1, 0, length.out = 3), seq_along(x), rep(1:2, c(2, 1)), "\n")
cat("=", round(c(0.5, 1.5, 2.567, -2.5)), round(1234.567, -2), signif(0.012345, 2), log(8, 2), "\n")
cat("=", quantile(1:10, 0.33, type = 6), IQR(1:8), var(1:5), mean(c(1:9, 99), trim = 0.1), "\n")
cat("=", diff(c(1, 4, 9)), cumsum(1:3), range(d$z, na.rm = TRUE), scale(1:3), pmax(1:3, 2), "\n")
cat("=", qnorm(0.9, 1, 2), pt(2, 5, lower.tail = FALSE), sum(is.na(d)), sum(complete.cases(d)), "\n")
cat("=", nrow(d[d$z > 1, ]), nrow(d[which(d$z > 1), ]), nrow(subset(d, g != "u")), d[2, "z"], "\n")
cat("=", as.numeric(c(any(x > 2), all(x > 2), NA %in% x, "w" %in% d$g, is.na(NA & TRUE))), "\n")
f <- factor(d$g, levels = c("w", "u", "v"))
levels(f)[2] <- "U"
f[4] <- "w"
cat("=", as.integer(f), table(f), nlevels(droplevels(f[1:3])), sum(f == "U"), summary(f), "\n")
bands <- cut(d$z, c(-Inf, 1, 2.5, Inf), right = FALSE, ordered_result = TRUE)
cat("=", table(bands), sum(bands >= "[1,2.5)", na.rm = TRUE), summary(d$z), "\n")
d[d$id > 4, "z"] <- c(7, 8)
d$z[is.na(d$z)] <- 0
d[["w"]] <- ifelse(d$z > 1, d$z, -d$id)
d[d == 8] <- 9
d$g <- NULL
cat("=", dim(d), colSums(d), d[[3]], rowMeans(d[1:2, ]), tail(d, 2)$w, d[-1, 1], "\n")
m <- matrix(1:6, 2, byrow = TRUE)
m[2, 3] <- 0
cat("=", m, t(m)[3, ], m[5], diag(m %*% t(m)), rbind(m, 7)[, 2], dim(cbind(m, 1:2)), "\n")
grid <- expand.grid(id = c(2, 1), k = 1:2)
both <- merge(d, rbind(grid, grid[1, ]), by = "id")
cat("=", grid$k, both$z, sum(both$k), cor(d)[1, 2], cor(d$id, d$z, method = "spearman"), "\n")
words <- c(paste("a", 1:2, sep = "_", collapse = "+"), format(1234.5, nsmall = 2, big.mark = ","))
words[3] <- sprintf("%5.1f%% of %d", 12.34, 7L)
cat("=", as.numeric(words == c("a_1+a_2", "1,234.50", " 12.3% of 7")), as.numeric("1e3"), "\n")
