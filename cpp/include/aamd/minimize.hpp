#pragma once

// minimize() with its mirror maps and penalties, and none of the models.

#include "aamd/optimize/minimize/minimize.hpp"
#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/optimize/mirrors/entropy.hpp"
#include "aamd/optimize/mirrors/norm_polynomial.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "aamd/optimize/penalties/group_l1.hpp"
#include "aamd/optimize/penalties/simplex.hpp"
