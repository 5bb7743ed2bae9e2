#include "aamd/fit/entry_points_inl.hpp"
#include "aamd/optimize/minimize/minimize_inl.hpp"
