#pragma once

// A released path, kept for the programs that include it.
#include "aamd/method/penalty.hpp"
