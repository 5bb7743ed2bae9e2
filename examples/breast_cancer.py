"""Logistic regression on raw features whose sizes span six orders of magnitude."""

import numpy as np
from sklearn.datasets import load_breast_cancer

import aamd

X, y = load_breast_cancer(return_X_y=True)
result = aamd.solve_glm(X, y, "logistic", alpha=1 / len(y))
accuracy = np.mean((X @ result.coef + result.intercept > 0) == y)

print(f"Breast cancer, {X.shape[0]} x {X.shape[1]}, unscaled")
print(result)
print(f"Training accuracy: {accuracy:.1%}")
