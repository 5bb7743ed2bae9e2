#include "aamd/design/levels/level_system_inl.hpp"
#include "aamd/model/families/family_inl.hpp"
#include "aamd/model/table_inl.hpp"
