#include "aamd/optimize/minimize/minimize_inl.hpp"
