#include "aamd/glm/entry_points_inl.hpp"
#include "aamd/solver/minimize_inl.hpp"
