"""A scikit-learn pipeline and grid search, in which only one import has changed."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from aamd.linear_model import LogisticRegression

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

search = GridSearchCV(
    make_pipeline(StandardScaler(), LogisticRegression()),
    {"logisticregression__C": [0.01, 0.1, 1, 10], "logisticregression__l1_ratio": [0, 0.5, 1]},
    scoring="neg_log_loss",
).fit(X_train, y_train)

best = search.best_estimator_
print("best parameters:", search.best_params_)
print(f"test accuracy: {best.score(X_test, y_test):.3f}")
print(f"the objective is within {best[-1].dual_gap_:.1e} of its minimum")
