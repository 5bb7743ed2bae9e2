#include "aamd/data/table_inl.hpp"
#include "aamd/losses/family_inl.hpp"
