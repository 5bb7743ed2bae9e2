#include "aamd/fit/blocks_inl.hpp"
