#include "aamd/solve/lanes/batch_inl.hpp"
