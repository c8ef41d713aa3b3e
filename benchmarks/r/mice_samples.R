# Impute each simulated sample. Arguments: FILE LEVELS OUT METHOD M SEED
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "read.R"))
# Two values, such as 0 and 1, are levels.
survey[-1] <- lapply(survey[-1], function(x) if (length(unique(na.omit(x))) == 2) factor(x) else x)
set.seed(as.integer(arguments[6]))
completed <- lapply(split(survey, survey$sample), function(one) {
  data <- one[-1]
  # One incomplete column needs one sweep; otherwise mice's default of five.
  sweeps <- if (sum(colSums(is.na(data)) > 0) == 1) 1 else 5
  method <- if (arguments[4] == "-") NULL else arguments[4]
  run <- mice::mice(data, as.integer(arguments[5]), method, maxit = sweeps, printFlag = FALSE)
  long <- mice::complete(run, "long")
  cbind(sample = one$sample[1], imputation = long$.imp, long[names(data)])
})
write.csv(do.call(rbind, completed), arguments[3], row.names = FALSE, na = "")
