# Makes the data and the frozen numbers of this folder: run `Rscript make.R` here.
# mice 3.15.0, mitml 0.4.4, survey 4.1.1.
suppressMessages({library(mice); library(mitml); library(survey)})
set.seed(1)
frozen <- NULL
freeze <- function(name, values) {
  frozen <<- rbind(frozen, data.frame(name = name, value = sprintf("%.12g", as.numeric(values))))
}
draw <- function(n, effect = 0) {
  x <- round(rnorm(n), 3); g <- sample(c("a", "b", "c"), n, TRUE)
  data.frame(x = x, g = g, z = round(runif(n, 1, 3), 3),
             y = round(5 + x + 0.7 * (g == "b") + effect + rnorm(n), 4),
             b = rbinom(n, 1, plogis(x)), k = rpois(n, exp(0.5 + 0.3 * x)))
}

holes <- draw(60)
for (column in c("x", "y")) holes[sample(60, 12), column] <- NA
holes$g <- factor(holes$g)
imp <- mice(holes, m = 5, printFlag = FALSE)
write.csv(complete(imp, "long"), "completed.csv", row.names = FALSE, quote = FALSE)
fits <- list(linear = with(imp, lm(y ~ x + g)),
             logistic = with(imp, glm(b ~ x + g, binomial, epsilon = 1e-14)),
             poisson = with(imp, glm(k ~ x + g + offset(log(z)), poisson, epsilon = 1e-14)),
             mean = with(imp, lm(y ~ 1)))
nulls <- list(linear = with(imp, lm(y ~ 1)),
              logistic = with(imp, glm(b ~ 1, binomial, epsilon = 1e-14)))
for (name in names(fits)) {
  pooled <- pool(fits[[name]]); shown <- summary(pooled, conf.int = TRUE)
  freeze(name, as.matrix(cbind(shown[c("estimate", "std.error", "df", "2.5 %", "97.5 %", "p.value")],
                               pooled$pooled[c("riv", "lambda", "fmi")])))
}
for (name in names(nulls)) {
  test <- function(...) testModels(fits[[name]]$analyses, nulls[[name]]$analyses, ...)$test
  freeze(paste(name, "D1"), test(method = "D1", df.com = 56))
  freeze(paste(name, "D1 large"), test(method = "D1"))
  freeze(paste(name, "D2"), test(method = "D2"))
}
freeze("linear D3", testModels(fits$linear$analyses, nulls$linear$analyses, method = "D3")$test)
# mitml has no D3 for glm, and mice's refits the intercept, so this one is from the definition.
at_average <- function(models) {
  average <- rowMeans(do.call(cbind, lapply(models, coef)))
  sapply(models, function(f) sum(dbinom(f$y, 1, plogis(model.matrix(f) %*% average), log = TRUE)))
}
own <- mean(sapply(nulls$logistic$analyses, deviance) - sapply(fits$logistic$analyses, deviance))
averaged <- 2 * mean(at_average(fits$logistic$analyses) - at_average(nulls$logistic$analyses))
riv <- 6 / 12 * (own - averaged); statistic <- averaged / (3 * (1 + riv))
df <- 4 + 8 * (1 + (1 - 2 / 12) / riv)^2
freeze("logistic D3", c(statistic, 3, df, pf(statistic, 3, df, lower.tail = FALSE), riv))
freeze("r squared", pool.r.squared(fits$linear)[1:3])
freeze("adjusted r squared", pool.r.squared(fits$linear, adjusted = TRUE)[1:3])

stratum <- rep(1:4, c(2, 3, 4, 3) * 10); psu <- rep(sequence(c(2, 3, 4, 3)), each = 10)
d <- cbind(draw(120, rep(rnorm(12), each = 10)), stratum, psu, w = round(runif(120, 1, 9), 2),
           population = c(5, 30, 8, 12)[stratum], pair = rep(1:6, each = 20),
           half = rep(1:2, each = 10), lone = stratum + (stratum == 4 & psu == 3))
d$holed <- replace(d$y, sample(120, 20), NA)
paired <- svydesign(~half, strata = ~pair, weights = ~w, nest = TRUE, data = d)
fay <- weights(as.svrepdesign(paired, "Fay", fay.rho = 0.3), "analysis")
d[paste0("r", 1:8)] <- round(fay, 6)
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE, na = "")
names(d)[2] <- "group"  # svyglm has a variable of its own called g
given <- function(...) svrepdesign(data = d, weights = ~w, repweights = "^r[1-8]", ...)
full <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~population, nest = TRUE, data = d)
designs <- list(
  weights = svydesign(~1, weights = ~w, data = d), full = full,
  fpc = svydesign(~psu, strata = ~stratum, fpc = ~population, nest = TRUE, data = d),
  jackknife = as.svrepdesign(full, "JKn"),
  fay = given(type = "Fay", rho = 0.3), mse = given(type = "Fay", rho = 0.3, mse = TRUE),
  bootstrap = given(type = "bootstrap"), sdr = given(type = "successive-difference", mse = TRUE))
both <- function(name, result) freeze(name, c(coef(result), SE(result)))
for (name in names(designs)) {
  s <- designs[[name]]
  model <- function(formula, family) {
    do.call(svyglm, list(formula, s, family = family, control = glm.control(epsilon = 1e-14)))
  }
  both(paste(name, "mean"), svymean(~y, s))
  both(paste(name, "holed"), svymean(~holed, s, na.rm = TRUE))
  both(paste(name, "total"), svytotal(~y, s))
  both(paste(name, "counts"), svytotal(~group, s))
  both(paste(name, "proportion"), svymean(~group, s))
  both(paste(name, "ratio"), svyratio(~y, ~z, s))
  both(paste(name, "domains"), svyby(~y, ~group, s, svymean))
  both(paste(name, "quantile"), svyquantile(~y, s, c(0.4, 0.5)))
  both(paste(name, "linear"), model(y ~ x + group, gaussian()))
  both(paste(name, "logistic"), model(b ~ x + group, quasibinomial()))
  both(paste(name, "poisson"), model(k ~ x + group, quasipoisson()))
  freeze(paste(name, "df"), degf(s))
}
both("difference", svycontrast(svyby(~y, ~group, full, svymean, covmat = TRUE), c(-1, 1, 0)))
freeze("quantile limits", confint(svyquantile(~y, full, 0.5)))
for (remedy in c("certainty", "adjust", "average")) {
  options(survey.lonely.psu = remedy)
  both(remedy, svymean(~y, svydesign(~psu, strata = ~lone, weights = ~w, nest = TRUE, data = d)))
}
write.csv(frozen, "frozen.csv", row.names = FALSE, quote = FALSE)
