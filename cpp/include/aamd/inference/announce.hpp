#pragma once

#include "aamd/model/result.hpp"
#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/proof/verdict.hpp"

namespace aamd::detail {

/// A result with the run's counts and its verdict.
inline GlmResult announce(const Monitor& monitor, const Verdict& verdict) {
    GlmResult result{monitor.finish(verdict.status)};
    result.message.clear();
    verdict.report(result);
    for (const Remark& remark : verdict.remarks) say(result, remark);
    return result;
}

}  // namespace aamd::detail
