#pragma once

// The whole public interface. Anything in aamd::detail may change.
#include "aamd/minimize.hpp"
#include "aamd/models.hpp"
#include "aamd/objectives/linear.hpp"
#include "aamd/objectives/quartic.hpp"
