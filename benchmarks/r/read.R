# The table named by the first two arguments: a CSV file, and its ordered levels.
arguments <- commandArgs(TRUE)
survey <- read.csv(arguments[1], na.strings = "", stringsAsFactors = TRUE)
survey$id <- NULL
for (entry in strsplit(setdiff(strsplit(arguments[2], ";")[[1]], "-"), "=")) {
  survey[[entry[1]]] <- ordered(survey[[entry[1]]], strsplit(entry[2], "|", fixed = TRUE)[[1]])
}
