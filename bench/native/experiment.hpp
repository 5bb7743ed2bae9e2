#pragma once

#include <string>

#include "arguments.hpp"

namespace bench {

/// Runs every method on "logistic", "lasso" or "quartic", and reports.
void run_experiment(const std::string& name, Arguments& arguments);

}  // namespace bench
