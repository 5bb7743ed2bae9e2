#include "aamd/fit/entry_points_inl.hpp"
