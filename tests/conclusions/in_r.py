"""What R and fixest conclude at their defaults, for many cases in one process."""

import tempfile
from pathlib import Path

from bench import r

_CODE = """
FAMILIES <- list(poisson = poisson(), quasipoisson = quasipoisson(), logistic = binomial(),
                 gamma = Gamma("log"))

by_fixest <- function(f, d, family, ways) {
  fit <- if (family == "gaussian") feols(f, d, weights = ~w, cluster = ways, notes = FALSE)
         else feglm(f, d, FAMILIES[[family]], weights = ~w, cluster = ways, notes = FALSE)
  # Its repair of a covariance in several ways depends on the columns' units, so is no reference.
  raw <- summary(fit, vcov = ways, vcov_fix = FALSE)
  list(cbind(coeftable(raw)[, c(1, 4), drop = FALSE], as.matrix(confint(raw)), pvalue(fit)),
       cbind(predict(fit, d), NA))
}

by_r <- function(f, d, family, errors, ways) {
  fit <- if (family == "gaussian") lm(f, d, weights = w)
         else glm(f, FAMILIES[[family]], d, weights = w)
  V <- if (errors == "model") vcov(fit, complete = FALSE)
       else if (is.null(ways)) vcovHC(fit, errors) else vcovCL(fit, d[all.vars(ways)], "HC1")
  # These are the degrees of freedom of summary(), and for clusters those of fixest.
  dof <- if (!is.null(ways)) min(lengths(lapply(d[all.vars(ways)], unique))) - 1
         else if (family %in% c("poisson", "logistic")) Inf else df.residual(fit)
  b <- coef(fit)[rownames(V)]; se <- sqrt(diag(V)); reach <- qt(0.975, dof)
  X <- model.matrix(fit)[, rownames(V), drop = FALSE]
  p <- 2 * pt(-abs(b / se), dof)
  list(cbind(b, p, b - reach * se, b + reach * se, p),
       cbind(fitted(fit), reach * sqrt(rowSums((X %*% V) * X))))
}

one <- function(name, right, absorbs, family, errors) {
  d <- read.csv(file.path(folder, name))
  ways <- if (errors == "two ways") ~ g + h else if (grepl("clusters", errors)) ~g
  # The two differ in their factors for two ways. Only fixest knows of nested effects.
  is_nested <- absorbs == "True" && all(tapply(d$g, d$firm, function(g) all(g == g[1])))
  found <- if (!is.null(ways) && (is_nested || errors != "two ways"))
    by_fixest(as.formula(paste("y ~", right, if (absorbs == "True") "| firm")), d, family, ways)
  else
    by_r(as.formula(paste("y ~", if (absorbs == "True") "factor(firm) +", right)),
         d, family, errors, ways)
  columns <- strsplit(right, " + ", fixed = TRUE)[[1]]
  list(found[[1]][match(columns, rownames(found[[1]])), , drop = FALSE], found[[2]])
}

calls <- read.delim(file.path(folder, "calls"), header = FALSE, colClasses = "character")
results <- list()
for (i in seq_len(nrow(calls))) {
  found <- tryCatch(suppressMessages(suppressWarnings(do.call(one, unname(as.list(calls[i, ]))))),
                    error = function(e) NULL)
  if (!is.null(found)) results[paste0(c("table", "rows"), calls[i, 1])] <- found
}
results
"""


def conclude_in_r(cases):
    """For each case, or None where R fails: each column's (estimate, p-value, lower, upper) without
    a repair and its p-value with one, and each
    row's (mean, half the width of its interval on the link's scale)."""
    with tempfile.TemporaryDirectory() as folder:
        calls = []
        for k, case in enumerate(cases):
            case.table.to_csv(Path(folder, str(k)), index=False)
            call = k, " + ".join(case.columns), case.absorbs, case.family, case.errors
            calls.append("\t".join(map(str, call)) + "\n")
        Path(folder, "calls").write_text("".join(calls))
        found = r.run(_CODE, ["sandwich", "fixest"], folder=folder).value
    return [
        (found[f"table{k}"], found[f"rows{k}"]) if f"table{k}" in found else None
        for k in range(len(cases))
    ]
