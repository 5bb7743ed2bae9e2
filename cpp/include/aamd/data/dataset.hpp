#pragma once

#include <memory>

#include "aamd/data/data.hpp"
#include "aamd/data/rows.hpp"

namespace aamd::detail {

/// Rows with a loss, ready to be fitted.
struct Dataset {
    std::unique_ptr<Source> source;
    Summary summary;
    LossSpec spec;
    Names names;
};

}  // namespace aamd::detail
