#include "aamd/data/table_inl.hpp"
#include "aamd/hessian/levels/level_system_inl.hpp"
#include "aamd/losses/family_inl.hpp"
