# The process that times one R adapter, as worker.py does for those in Python. An adapter defines
# prepare(X, y, work, setting), which returns a function that gives one column per program.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[2]
at <- function(name) file.path(arguments[4], name)
for (needed in c("jsonlite", package)) {
  if (!requireNamespace(needed, quietly = TRUE)) quit(status = 3)
}
suppressMessages(library(package, character.only = TRUE))
source(file.path(arguments[1], paste0(package, ".R")))

peak_megabytes <- function() {
  if (!file.exists("/proc/self/status")) return(sum(gc()[, 6]))
  line <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
  1024e-6 * as.numeric(gsub("[^0-9]", "", line))
}

work <- jsonlite::fromJSON(at("workload.json"))
X <- readBin(at("X.bin"), "double", work$n * work$p)
dim(X) <- c(work$n, work$p)
run <- prepare(X, readBin(at("y.bin"), "double", work$n), work, arguments[3])
rm(X)

set.seed(0)
times <- c()
invisible(c(gc(), file.create(at("started"))))
while (!length(times) || (sum(times) < as.numeric(arguments[5]) && length(times) < 5)) {
  start <- Sys.time()
  answer <- tryCatch(suppressWarnings(run()), error = function(error) {
    message(gsub("\\s+", " ", conditionMessage(error)))
    quit(status = 1)
  })
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  file.create(at("finished"))
}
result <- list(
  seconds = min(times), megabytes = peak_megabytes(), note = "",
  version = paste(package, packageVersion(package))
)
jsonlite::write_json(result, at("result.json"), auto_unbox = TRUE, digits = NA)
writeBin(as.double(answer), at("answer.bin"))
