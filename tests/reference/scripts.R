# Writes scripts.json: the numbers that R prints after "=" for each script in scripts/.
# Run from this folder: Rscript scripts.R
files <- normalizePath(Sys.glob("scripts/*.R"))
target <- file.path(getwd(), "scripts.json")
setwd(tempdir())
numbers <- lapply(files, function(file) {
  code <- sprintf("options(digits = 12); source('%s')", file)
  lines <- system2("Rscript", c("-e", shQuote(code)), stdout = TRUE)
  lapply(strsplit(trimws(grep("^= ", lines, value = TRUE)), " "), function(x) I(as.numeric(x[-1])))
})
jsonlite::write_json(setNames(numbers, basename(files)), target, digits = 12)
