"""R's fits of generated cases, all in one process."""

import tempfile
from pathlib import Path

from bench import r

_CODE = """
options(contrasts = c("contr.treatment", "contr.treatment"))
FAMILIES <- list(gaussian = gaussian, poisson = poisson, quasipoisson = quasipoisson,
  gamma = Gamma("log"), binomial = binomial, quasibinomial = quasibinomial)

one <- function(name, text, family, weight, repeats, covariance, clusters) {
  d <- read.csv(file.path(folder, name), colClasses = c(id = "character"), na.strings = "")
  d$g <- factor(d$g); d$h <- factor(d$h); d$o <- ordered(d$o); d$row <- seq_len(nrow(d))
  d$.w <- if (nzchar(weight)) d[[weight]] else 1
  if (nzchar(repeats)) d <- d[rep(d$row, ifelse(is.na(d$r), 0, d$r)), ]
  if (nzchar(clusters)) d$.w[is.na(d$id)] <- NA
  f <- as.formula(text)
  if (family == "cox") {
    fit <- coxph(f, d, weights = .w, x = TRUE, robust = FALSE, eps = 1e-12, toler.chol = 1e-13)
    used <- if (is.null(fit$na.action)) d else d[-fit$na.action, ]
    V <- vcov(fit)
    if (covariance == "robust") {
      by <- if (nzchar(clusters)) used$id else used$row
      V <- crossprod(as.matrix(residuals(fit, "dfbeta", collapse = by, weighted = TRUE)))
    }
    # Only differences within a stratum have a meaning.
    groups <- if (is.null(fit$strata)) rep(1, nrow(used)) else as.integer(fit$strata)
    X <- apply(fit$x, 2, function(x) x - ave(x, groups))
    t <- fit$linear.predictors - ave(fit$linear.predictors, groups)
    facts <- c(sum(!is.na(coef(fit))), NA, fit$loglik[2])
  } else {
    fit <- glm(f, FAMILIES[[family]], d, weights = .w, control = list(epsilon = 1e-10, maxit = 99))
    # With that epsilon glm's own test of the rank is too fine.
    X <- model.matrix(fit); found <- qr(X, tol = 1e-9)
    X <- X[, found$pivot[seq_len(found$rank)], drop = FALSE]
    used <- if (is.null(fit$na.action)) d else d[-fit$na.action, ]
    response <- model.response(fit$model); shift <- fit$offset
    fit <- glm(response ~ 0 + X, FAMILIES[[family]], weights = used$.w, offset = shift)
    for (again in 1:3) fit <- update(fit, start = coef(fit))
    V <- vcov(fit)
    if (covariance == "robust") {
      V <- if (nzchar(clusters)) vcovCL(fit, used$id, type = "HC1") else sandwich(fit)
    }
    t <- fit$linear.predictors; groups <- 0
    facts <- c(fit$rank, fit$df.residual, logLik(fit))
  }
  size <- max(abs(coef(fit)) * apply(abs(X), 2, max), na.rm = TRUE)
  list(c(facts, size), cbind(used$row - 1, groups, t, sqrt(abs(rowSums((X %*% V) * X)))))
}

calls <- read.delim(file.path(folder, "calls"), header = FALSE, quote = "",
                    colClasses = "character")
results <- list()
for (i in seq_len(nrow(calls))) {
  found <- tryCatch(suppressWarnings(do.call(one, unname(as.list(calls[i, ])))),
                    error = function(e) NULL)
  if (!is.null(found)) results[paste0(c("facts", "rows"), calls[i, 1])] <- found
}
results
"""


def fit_in_r(cases):
    """For each seed that R can fit: (rank, residual dof, log-likelihood, the largest effect), and
    for each row that it used (the row, its stratum, its predictor, and that one's error)."""
    with tempfile.TemporaryDirectory() as folder:
        calls = []
        for case in cases:
            cells = case.table.map(lambda x: "" if x is None else str(x).upper())
            cells.to_csv(Path(folder, str(case.seed)), index=False)
            weight, repeats, clusters = (
                case.arguments.get(name, "") for name in ("weights", "sample_weight", "clusters")
            )
            call = case.formula_in_r, case.family, weight, repeats, case.covariance, clusters
            calls.append("\t".join([str(case.seed), *call]) + "\n")
        Path(folder, "calls").write_text("".join(calls))
        found = r.run(_CODE, ["splines", "survival", "sandwich"], folder=folder).value
    seeds = (case.seed for case in cases if f"facts{case.seed}" in found)
    return {seed: (found[f"facts{seed}"], found[f"rows{seed}"]) for seed in seeds}
