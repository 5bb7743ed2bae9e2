#pragma once

// minimize() with its mirror maps and penalties, and none of the models.

#include "aamd/mirrors/diagonal.hpp"
#include "aamd/mirrors/norm_polynomial.hpp"
#include "aamd/mirrors/quadratic.hpp"
#include "aamd/mirrors/symmetrized_logistic.hpp"
#include "aamd/penalties/group_l1.hpp"
#include "aamd/penalties/separable.hpp"
#include "aamd/penalties/simplex.hpp"
#include "aamd/solver/minimize.hpp"
