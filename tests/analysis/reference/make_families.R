# Makes cohort.csv and families.csv: run `Rscript make_families.R` here.
# mice 3.15.0, mitml 0.4.4, survey 4.1.1, with survival, lme4, MASS and nnet.
suppressMessages({library(mice); library(mitml); library(survey); library(lme4); library(MASS); library(nnet)})
set.seed(2)
frozen <- NULL
freeze <- function(name, values) {
  frozen <<- rbind(frozen, data.frame(name = name, value = sprintf("%.12g", as.numeric(values))))
}
both <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
n <- 160; site <- rep(1:20, each = 8); x <- round(rnorm(n), 2); arm <- site %% 2
d <- data.frame(site, x, arm, stratum = (site - 1) %/% 5, w = round(runif(n, 1, 4), 1),
  time = ceiling(10 * rexp(n, exp(0.5 * x))), died = rbinom(n, 1, 0.7),
  y = round(x * (1 + rnorm(20, 0, 0.7)[site]) + rnorm(20)[site] + rnorm(n), 2),
  k = rnbinom(n, 2, mu = exp(1 + 0.4 * x)), grade = findInterval(x + rlogis(n), c(-1, 0, 1.5)),
  kind = c("bus", "car", "foot")[max.col(cbind(0, x, -x) - log(matrix(rexp(3 * n), n)))])
d$entry <- floor(d$time * runif(n, 0, 0.6))
d <- d[-c(1:3, 9, 20:24), ]; d$kind <- factor(d$kind)
holes <- d; holes$x[sample(nrow(d), 40)] <- NA
imp <- mice(holes, m = 3, printFlag = FALSE)
write.csv(complete(imp, "long"), "cohort.csv", row.names = FALSE, quote = FALSE)
d <- complete(imp, 1)

freeze("cox", both(coxph(Surv(time, died) ~ x + arm, d)))
freeze("late_entry", both(coxph(Surv(entry, time, died) ~ x + arm, d)))
fit <- glm.nb(k ~ x + arm + offset(log(w)), d, control = glm.control(1e-12, 100))
freeze("negative_binomial", c(coef(fit), 1 / fit$theta, sqrt(diag(vcov(fit))), fit$SE.theta / fit$theta^2))
fit <- polr(factor(grade) ~ x + arm, d, Hess = TRUE, control = list(reltol = 1e-15))
freeze("ordinal", c(coef(fit), fit$zeta, sqrt(diag(vcov(fit)))))
fit <- multinom(kind ~ x + arm, d, reltol = 1e-15, trace = FALSE, Hess = TRUE)
freeze("multinomial", c(t(coef(fit)), sqrt(diag(vcov(fit)))))
tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
for (part in c("1", "1 + x")) {
  fit <- lmer(as.formula(paste("y ~ x + arm + (", part, "| site)")), d, control = tight)
  G <- VarCorr(fit)$site
  freeze(paste("mixed", part), c(fixef(fit), G[upper.tri(G, TRUE)], sigma(fit)^2, sqrt(diag(as.matrix(vcov(fit))))))
}
curve <- summary(survfit(Surv(time, died) ~ 1, d, conf.type = "log-log"), times = c(3, 10))
freeze("survival", with(curve, c(surv, std.err, lower, upper)))
freeze("chi_squared", chisq.test(table(d$kind, d$grade), correct = FALSE)$p.value)

design <- svydesign(~site, strata = ~stratum, weights = ~w, data = d)
freeze("design_cox", both(svycoxph(Surv(time, died) ~ x + arm, design)))
fit <- svyolr(factor(grade) ~ x + arm, design, control = list(reltol = 1e-15))
freeze("design_ordinal", both(fit))
test <- svychisq(~kind + grade, design)
freeze("design_crosstab", c(test$statistic, test$parameter, test$p.value))
variance <- svyvar(~y, design)
freeze("design_sd", c(sqrt(coef(variance)), SE(variance) / 2 / sqrt(coef(variance))))

shown <- summary(pool(with(imp, coxph(Surv(time, died) ~ x + arm))))
freeze("pooled_cox", as.matrix(shown[c("estimate", "std.error", "df")]))
fits <- with(mids2mitml.list(imp), lmer(y ~ x + arm + (1 | site), control = lmerControl("bobyqa")))
pooled <- testEstimates(fits, extra.pars = TRUE)
freeze("pooled_mixed", c(pooled$estimates[, 1], pooled$extra.pars[, 1], pooled$estimates[, 2]))
write.csv(frozen, "families.csv", row.names = FALSE, quote = FALSE)
