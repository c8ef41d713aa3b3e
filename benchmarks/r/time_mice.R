# Print the seconds that mice takes, reading aside. Arguments: FILE LEVELS M SWEEPS CORES [METHOD]
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "read.R"))
invisible(loadNamespace("mice"))
size <- as.integer(arguments[3:5])
method <- if (is.na(arguments[6])) NULL else arguments[6]
began <- proc.time()[["elapsed"]]
made <- parallel::mcmapply(
  function(chains, seed) mice::mice(survey, chains, method, maxit = size[2], seed = seed, printFlag = FALSE)$m,
  lengths(parallel::splitIndices(size[1], size[3])), seq_len(size[3]), mc.cores = size[3]
)
if (sum(made) != size[1]) stop("mice did not make every imputation")
cat(proc.time()[["elapsed"]] - began, "\n")
