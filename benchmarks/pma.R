# Times a few of the 3-sweep fits that CCA.permute makes. Arguments: folder, samples.
suppressMessages(library(PMA))
arguments <- commandArgs(trailingOnly = TRUE)
load <- function(name) {
  path <- file.path(arguments[1], paste0(name, ".bin"))
  scale(matrix(readBin(path, "numeric", file.size(path) / 4, size = 4), nrow = as.integer(arguments[2])))
}
x <- load("expr")
z <- load("cgh")
v <- matrix(rnorm(ncol(z)) / sqrt(ncol(z)))
seconds <- system.time(for (bound in c(0.1, 0.4)) {
  CCA(x, z, "standard", "standard", bound, bound, niter = 3, v = v, trace = FALSE, standardize = FALSE)
})[["elapsed"]]
cat(sprintf('{"seconds": %f}\n', seconds / 2))
