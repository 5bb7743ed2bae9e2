# Each function fits a drawn model as R's users would, and returns what they would conclude.

# Repeats are spelled out, so that R knows only one kind of weight.
read_rows <- function(file) {
  rows <- read.csv(file, stringsAsFactors = TRUE)
  rows[rep(seq_len(nrow(rows)), rows$repeats), ]
}

covariance_of <- function(fit, kind, rows) {
  switch(kind,
    model = vcov(fit),
    robust = sandwich::sandwich(fit),
    clustered = sandwich::vcovCL(fit, rows$cluster, type = "HC1"),
    sandwich::vcovHC(fit, kind)
  )
}

# The mean slope in x, the mean differences of f, and the mean at x = 1, by brute force.
averages_of <- function(fit, V, rows, means) {
  at <- function(b, ...) colMeans(as.matrix(means(b, transform(rows, ...))))
  moved <- function(b, h) {
    rows$x <- rows$x + h
    colMeans(as.matrix(means(b, rows)))
  }
  set <- function(b, level) {
    rows$f[] <- level
    colMeans(as.matrix(means(b, rows)))
  }
  all <- function(b) {
    c((moved(b, 1e-4) - moved(b, -1e-4)) / 2e-4, set(b, "b") - set(b, "a"), set(b, "c") - set(b, "a"),
      at(b, x = 1))
  }
  b <- c(coef(fit), fit$zeta)
  steps <- diag(1e-3 * sqrt(diag(V)))
  J <- sapply(seq_along(b), \(j) (all(b + steps[, j]) - all(b - steps[, j])) / (2 * steps[j, j]))
  list(averages = all(b), average_errors = sqrt(diag(J %*% V %*% t(J))))
}

with_link <- function(formula, file, family, kind) {
  rows <- read_rows(file)
  family <- eval(str2lang(family))
  # glm gets the start that it needs, and the tolerance at which its errors have settled.
  columns <- ncol(model.matrix(as.formula(formula), rows))
  start <- c(family$linkfun(mean(rows$y) / 2) , rep(0, columns - 1))
  fit <- try(suppressWarnings(glm(as.formula(formula), family, rows, weights = wt, start = start,
                                  epsilon = 1e-13, maxit = 500)), silent = TRUE)
  if (inherits(fit, "try-error")) return(list())
  V <- covariance_of(fit, kind, rows)
  if (kind == "robust") {
    # Ours has the observed information, as statsmodels and Stata do.
    X <- model.matrix(fit)
    slope <- function(t) {
      mu <- family$linkinv(t)
      rows$wt * (rows$y - mu) * family$mu.eta(t) / family$variance(mu)
    }
    t <- fit$linear.predictors
    h <- 1e-6 * pmin(abs(t), 1)
    bread <- solve(crossprod(X, X * (slope(t - h) - slope(t + h)) / (2 * h)))
    V <- bread %*% crossprod(X * slope(t)) %*% bread
  }
  means <- function(b, rows) {
    fit$coefficients <- b
    predict(fit, rows, type = "response")
  }
  c(list(estimates = coef(fit), errors = sqrt(diag(V)), deviance = fit$deviance, aic = fit$aic,
         predictions = fitted(fit)[!grepl(".", rownames(rows), fixed = TRUE)],
         settled = fit$converged && !fit$boundary),
    averages_of(fit, V, rows, means))
}

with_polr <- function(formula, file, link, kind) {
  rows <- read_rows(file)
  rows$y <- ordered(rows$y)
  fit <- try(suppressWarnings(MASS::polr(as.formula(formula), rows, weights = wt, Hess = TRUE,
                                         method = sub("logit", "logistic", link))), silent = TRUE)
  if (inherits(fit, "try-error")) return(list())
  cdf <- switch(link, logit = plogis, probit = pnorm, cloglog = \(x) -expm1(-exp(x)))
  count <- length(coef(fit))
  # polr's own predict leaves out the offset.
  means <- function(b, rows) {
    frame <- model.frame(delete.response(terms(fit)), rows)
    t <- model.matrix(delete.response(terms(fit)), frame)[, -1] %*% b[1:count]
    if (!is.null(model.offset(frame))) t <- t + model.offset(frame)
    below <- cbind(0, cdf(outer(-drop(t), b[-(1:count)], "+")), 1)
    below[, -1] - below[, -ncol(below)]
  }
  b <- c(coef(fit), fit$zeta)
  V <- vcov(fit)
  if (kind != "model") {
    n <- nrow(rows)
    logs <- function(b) rows$wt * log(means(b, rows)[cbind(1:n, as.integer(rows$y))])
    scores <- apply(diag(1e-6, length(b)), 2, \(step) (logs(b + step) - logs(b - step)) / 2e-6)
    if (kind == "clustered") scores <- rowsum(scores, rows$cluster)
    G <- nrow(scores)
    factor <- if (kind == "robust") 1 else G / (G - 1) * (n - 1) / (n - length(b))
    V <- factor * V %*% crossprod(scores) %*% V
  }
  c(list(estimates = b, errors = sqrt(diag(V)), deviance = fit$deviance, aic = AIC(fit),
         predictions = t(fitted(fit)[!grepl(".", rownames(rows), fixed = TRUE), ]), settled = 1),
    averages_of(fit, V, rows, means))
}

with_fixest <- function(formula, file, unused, kind) {
  rows <- read_rows(file)
  vcov <- switch(kind, model = "iid", HC1 = "hetero", clustered = ~cluster)
  fit <- fixest::feols(as.formula(formula), rows, weights = ~wt, vcov = vcov, notes = FALSE)
  table <- fixest::coeftable(fit)
  table <- table[order(grepl("^fit_", rownames(table))), , drop = FALSE]
  # With clusters, fixest's classical F would not count the effects that are nested in them.
  plain <- fixest::feols(as.formula(formula), rows, weights = ~wt, vcov = "iid", notes = FALSE)
  statistics <- function(name, of = plain) {
    found <- unlist(fixest::fitstat(of, name))
    as.numeric(found[grepl("stat$", names(found))])
  }
  sargan <- c(statistics("sargan"), NA)[1]
  if (any(rows$wt != 1)) {
    # fixest's would leave out the weights.
    rows$left <- resid(fit, na.rm = FALSE)
    parts <- strsplit(formula, "[|~]")[[1]]
    auxiliary <- paste("left ~", parts[2], "+", tail(parts, 1), if (length(parts) == 5) paste("|", parts[3]))
    rest <- fixest::feols(as.formula(auxiliary), rows, weights = ~wt, notes = FALSE)
    sargan <- nobs(fit) * (1 - rest$ssr / sum(rows$wt * rows$left^2, na.rm = TRUE))
  }
  list(estimates = table[, 1], errors = table[, 2], p_values = table[, 4], settled = 1,
       first = statistics("ivf1"), wald = statistics("ivwald1", fit), wu_hausman = statistics("wh"),
       sargan = sargan)
}
