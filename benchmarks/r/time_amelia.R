# Print the seconds that Amelia takes on one core, reading aside. Arguments: FILE LEVELS M
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "read.R"))
invisible(loadNamespace("Amelia"))
set.seed(1)
began <- proc.time()[["elapsed"]]
made <- Amelia::amelia(survey, m = as.integer(arguments[3]), p2s = 0)
if (made$code != 1) stop(made$message)
cat(proc.time()[["elapsed"]] - began, "\n")
