"""The upstream tests that fail here, by the reason. The manual names each difference.

They must fail, in every case or else in those that `CASES` names.
"""

DIFFERENCES = {
    "it uses their private attributes, or expects their inner calls": """
        test_get_default_scorer test_glm_regression test_glm_regression_hstacked_X
        test_glm_regression_unpenalized test_glm_regression_unpenalized_hstacked_X
        test_glm_regression_unpenalized_vstacked_X test_glm_regression_vstacked_X
        test_lassoCV_does_not_set_precompute test_logreg_predict_proba_multinomial
        test_tweedie_link_auto test_warm_start
    """,
    "solver, precompute and their like have no effect, so nothing is refused for their sake": """
        test_check_input_false test_check_solver_option test_elasticnet_precompute_incorrect_gram
        test_enet_copy_X_False_check_input_False test_error_interior_point_future
        test_large_sparse_matrix test_lbfgs_solver_error test_liblinear_dual_random_state
        test_liblinear_multiclass_raises test_liblinear_with_large_values
        test_linalg_warning_with_newton_solver test_newton_cholesky_fallback_to_lbfgs
        test_overridden_gram_matrix test_ridge_fit_intercept_sparse_error
        test_ridge_fit_intercept_sparse_sag test_ridge_positive_error_test
        test_inplace_data_preprocessing test_regularization_limits_ridge_gcv
    """,
    "tol bounds the gap, so coefficients agree to fewer digits than it has": """
        test_LogisticRegressionCV_on_folds test_consistency_path
        test_enet_cv_sample_weight_correctness test_regularization_limits_ridge
        test_enet_sample_weight_consistency test_lasso_dual_gap test_logistic_cv
        test_logistic_cv_multinomial_score test_logistic_glmnet test_logistic_regression_cv_refit
        test_logistic_regression_sample_weights test_path_parameters test_poisson_glmnet
        test_ridge_cv_results_predictions
        test_same_output_sparse_dense_lasso_and_enet_cv test_sparse_dense_equality
    """,
    "max_iter and n_iter_ count other steps, from the best intercept": """
        test_enet_coordinate_descent_raises_convergence test_n_iter
        test_sparse_enet_coordinate_descent test_warm_start_convergence
        test_warm_start_convergence_with_regularizer_decrement test_zero_max_iter
        test_huber_max_iter test_linear_svm_convergence_warnings
    """,
    "messages have other words": """
        test_enet_nonfinite_params test_glm_wrong_y_range test_inconsistent_input
        test_l1_ratio_non_elasticnet test_lassocv_alphas_validation test_max_iter
        test_multi_task_lasso_and_enet test_nan test_ridgecv_alphas_validation
        test_ridgecv_alphas_zero
    """,
    "it is accepted here, with no warning": """
        test_cv_estimators_reject_params_with_no_routing_enabled test_enet_l1_ratio
        test_l1_ratio_None_deprecated test_lasso_alpha_warning
        test_logisticregression_warns_with_n_jobs
        test_logisticregressioncv_warns_with_use_legacy_attributes
        test_lr_cv_scores_differ_when_sample_weight_is_requested
        test_lr_penalty_l1ratio_incompatible test_lr_scoring_warns test_penalty_deprecated
        test_penalty_none test_raises_value_error_if_sample_weights_greater_than_1d
        test_raises_value_error_if_positive_and_sparse
    """,
    "only the squared hinge is offered, for each class against the rest": """
        test_crammer_singer_binary test_linearsvc test_linearsvc_crammer_singer
        test_linearsvc_parameters test_linearsvm_liblinear_sample_weight
    """,
    "results are float64": "test_dtype_match test_dtype_match_cholesky test_enet_float_precision",
    "it expects not to get the shortest minimizer": "test_ridge_regression_unpenalized_hstacked_X",
    "a power or link that is not convex is refused": """
        test_glm_log_regression test_tweedie_link_argument test_tweedie_score
    """,
    "set_callbacks is not offered": """
        test_logistic_regression_callback_fitted_estimator
        test_logistic_regression_callback_support test_logistic_regression_callback_support_warning
    """,
    "jac is required": """
        test_2 test_3 test_all_bounds_equal test_duplicate_evaluations test_equal_bounds
        test_l_bfgs_b_maxiter test_minimize_callback_copies_array test_minimize_invalid_bounds
        test_minimize_l_bfgs_b test_minimize_l_bfgs_b_bounds_FD test_minimize_maxiter_noninteger
        test_minimize_with_scalar test_nan_values test_respect_maxiter
        test_result_x_shape_when_len_x_is_one test_smoke
    """,
    "hess_inv, ftol, maxls and the length of the first step belong to L-BFGS-B": """
        test_1 test_initial_step_scaling test_minimize_l_bfgs_b_ftol test_minimize_l_bfgs_maxls
    """,
}

# Patterns to find in the name of a case, with its module and its parameters.
CASES = {
    "test_dtype_match": r"-(?!liblinear)[a-z][a-z-]*\]|test_ridge",
    "test_enet_cv_sample_weight_correctness": "True-MultiTask",
    "test_regularization_limits_ridge": "csr_.*-wide-False-.*-zero_alpha",
    "test_raises_value_error_if_sample_weights_greater_than_1d": "test_ridge",
    "test_linearsvc_parameters": r"-hinge|True-l1",
    "test_warm_start_convergence": r"^(?!.*False-csr)",
    "test_enet_sample_weight_consistency": "False-0.01-False-MultiTask",
    "test_equal_bounds": "kwds0|TestWorkers",
    "test_glm_log_regression": "estimator[235]",
    "test_large_sparse_matrix": "liblinear|sag",
    "test_logistic_regression_cv_refit": r"-0\]",
    "test_logistic_regression_sample_weights": r"-cv\]",
    "test_n_iter": "test_ridge",
    "test_path_parameters": "csc_",
    "test_regularization_limits_ridge_gcv": "csr_.*-svd-",
    "test_inplace_data_preprocessing": "-None",
    "test_linearsvc": "test_svm",
    "test_linearsvm_liblinear_sample_weight": "LinearSVC-params3",
    "test_ridgecv_alphas_zero": "RidgeCV-None",
    "test_ridgecv_alphas_validation": "-RidgeCV",
    "test_ridge_cv_results_predictions": r"\[2-(svd|eigen)-with_intercept-no_sw-wide",
    "test_ridge_regression_unpenalized_hstacked_X": "wide-True",
    "test_sparse_dense_equality": r"True-6-24-0.5-True-ElasticNetCV",
    "test_tweedie_score": r"log-[03]|identity-[1-3]",
    "test_warm_start": "test_glm",
    "test_zero_max_iter": r"\[(?!lbfgs)",
}
