# Fits a model as the users of lmerTest and mgcv would. Fixed terms come in R's order.

fit_mixed <- function(formula, data, family, reml) {
  if (family == "gaussian()") {
    fit <- lmerTest::lmer(formula, data, weights = wt, REML = reml)
  } else if (family == "nb()") {
    fit <- lme4::glmer.nb(formula, data)
  } else {
    fit <- lme4::glmer(formula, data, eval(parse(text = family)))
  }
  table <- coef(summary(fit))
  found <- list(
    estimates = table[, 1], errors = table[, 2], p_values = table[, ncol(table)],
    criterion = -2 * logLik(fit), predictors = predict(fit), aic = AIC(fit),
    has_doubts = any(grepl("converge|unidentif|Hessian", unlist(fit@optinfo$conv$lme4$messages)))
  )
  if (family == "gaussian()") found$dof <- table[, "df"]
  if (family %in% c("gaussian()", "nb()") || !lme4::isSingular(fit)) return(found)
  # For a singular fit lme4 2.0 takes the variances as known, where 1.1 did not.
  deviance <- lme4::glmer(formula, data, eval(parse(text = family)), devFunOnly = TRUE)
  theta <- lme4::getME(fit, "theta")
  hessian <- optimHess(c(theta, table[, 1]), deviance)
  found$full_errors <- sqrt(2 * diag(MASS::ginv(hessian, 1e-7)))[-seq_along(theta)]
  found
}

fit_additive <- function(formula, data, family) {
  fit <- mgcv::gam(formula, eval(parse(text = family)), data, weights = wt, method = "REML")
  tables <- summary(fit)
  curves <- predict(fit, se.fit = TRUE)
  list(
    estimates = tables$p.table[, 1], errors = tables$p.table[, 2], p_values = tables$p.table[, 4],
    criterion = 2 * fit$gcv.ubre, predictors = curves$fit, bands = curves$se.fit, sp = fit$sp,
    edf = sum(fit$edf), smooth_p_values = tables$s.pv, has_doubts = FALSE
  )
}

fit_any <- function(text, file, family, reml) {
  data <- read.csv(file, stringsAsFactors = TRUE)
  formula <- as.formula(text, environment())
  quietly <- function(call) suppressMessages(suppressWarnings(call))
  tryCatch(
    quietly(if (grepl("|", text, fixed = TRUE)) fit_mixed(formula, data, family, reml) else fit_additive(formula, data, family)),
    error = function(e) list()
  )
}
