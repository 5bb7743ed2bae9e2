#include "aamd/glm/path/batch_inl.hpp"
