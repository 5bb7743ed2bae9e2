#pragma once

#include "arguments.hpp"

namespace bench {

/// Prints the time of the logistic value and gradient beside that of reading the matrix once.
void time_fused_pass(Arguments& arguments);

}  // namespace bench
