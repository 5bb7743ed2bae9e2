#pragma once

// The whole public interface. Anything in aamd::detail may change.
#include "aamd/mirrors/diagonal.hpp"
#include "aamd/mirrors/norm_polynomial.hpp"
#include "aamd/mirrors/quadratic.hpp"
#include "aamd/mirrors/symmetrized_logistic.hpp"
#include "aamd/models.hpp"
#include "aamd/objectives/linear.hpp"
#include "aamd/objectives/quartic.hpp"
#include "aamd/penalties/group_l1.hpp"
#include "aamd/penalties/separable.hpp"
#include "aamd/penalties/simplex.hpp"
#include "aamd/solver/minimize.hpp"
