# R saves these columns as the numbers that they came from. Run from this folder.
d <- data.frame(whole = 1:3)
d$whole <- as.character(c(1L, NA, 3L))
d$real <- as.character(c(0.1 + 0.2, NA, 1e5))
saveRDS(d, "converted_text.rds")
