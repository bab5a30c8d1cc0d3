# Writes script_calls.json.xz: R's value, or its error, for each call of the scripts' functions.
# Run from this folder: LC_ALL=C.UTF-8 Rscript script_calls.R
# In script_calls.txt, @ stands for each input in turn, and ? for each one that holds numbers.
# A line that starts with > gives the name and the text of a file.
suppressMessages({library(quantreg); library(survival); library(splines)})
lines <- grep("^(#|$)", readLines("script_calls.txt"), value = TRUE, invert = TRUE)
target <- file.path(getwd(), "script_calls.json.xz")
setwd(tempdir())
for (line in grep("^>", lines, value = TRUE)) {
  writeLines(gsub("\\n", "\n", sub("^> \\S+ ", "", line), fixed = TRUE), strsplit(line, " ")[[1]][2])
}
lines <- grep("^>", lines, value = TRUE, invert = TRUE)
inputs <- lines[seq_len(match("---", lines) - 1)]
numeric <- c("num", "gap", "nam", "wild", "mat")
every <- c(numeric, "yes", "txt", "fac", "digits", "tab", "none")
calls <- unlist(lapply(lines[-seq_len(length(inputs) + 1)], function(line) {
  each <- function(mark, names) sapply(names, function(x) gsub(mark, x, line, fixed = TRUE))
  if (grepl("@", line)) each("@", every) else if (grepl("?", line, fixed = TRUE)) each("?", numeric) else line
}), use.names = FALSE)
calls <- setdiff(calls, c("summary(mat)", "summary(tab)")) # these are laid out for printing

described <- function(x) {
  if (is.data.frame(x)) {
    return(list(columns = I(names(x)), rows = I(rownames(x)), parts = unname(lapply(x, described))))
  }
  if (is.list(x)) return(list(parts = unname(lapply(x, described))))
  kind <- if (is.factor(x) || is.character(x)) "text" else if (is.logical(x)) "truth" else "number"
  values <- if (kind == "text") as.character(x) else sprintf("%.15g", as.numeric(x))
  found <- list(kind = kind, values = I(ifelse(is.na(as.vector(x)), NA, values)))
  if (is.factor(x)) found$levels <- I(levels(x))
  if (length(dim(x)) == 2) found$dim <- dim(x)
  if (length(dim(x)) == 2 && !is.null(colnames(x))) found$columns <- I(colnames(x))
  if (length(dim(x)) == 2 && !is.null(rownames(x))) found$names <- I(rownames(x))
  if (length(dim(x)) < 2 && !is.null(names(x))) found$names <- I(names(x))
  found
}
start <- new.env()
eval(parse(text = inputs), start)
results <- lapply(calls, function(call) {
  set.seed(1)
  value <- function() suppressWarnings(eval(parse(text = call), new.env(parent = start)))
  said <- function(type) paste(capture.output(invisible(value()), type = type), collapse = "\n")
  tryCatch(described(switch(sub("\\(.*", "", call), cat = said("output"), message = said("message"), value())),
           error = function(error) list(error = TRUE))
})
file <- xzfile(target, "w")
writeLines(jsonlite::toJSON(setNames(results, calls), auto_unbox = TRUE, na = "null"), file)
close(file)
