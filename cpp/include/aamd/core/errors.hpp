#pragma once

#include <sstream>

#include "aamd/core/types.hpp"

namespace aamd::detail {

inline std::string filled(std::string text, std::string_view blank, const std::string& words) {
    const std::size_t place = text.find(blank);
    return place == std::string::npos ? text : text.replace(place, blank.size(), words);
}

/// Bad input at a place that the caller may know by another name or number. Its text has the blanks
/// {row}, {column} and {weights}.
class InputError final : public std::invalid_argument {
public:
    enum class Code : std::uint8_t { entry, non_finite, feature, weights, grouping };

    InputError(Code code, const std::string& text, Index row = -1, Index column = -1)
        : std::invalid_argument(filled(filled(filled(text, "{row}", std::to_string(row)),
                                              "{column}", std::to_string(column)),
                                       "{weights}", "sample_weight")),
          code(code),
          text(text),
          row(row),
          column(column) {}

    Code code;
    std::runtime_error text;  ///< Unlike a string, it is copied without throwing.
    Index row, column;
};

inline constexpr const char* finite_rule = "must not contain NaN or infinity";

[[noreturn, gnu::noinline]] inline void reject_entry(const std::string& name, const char* rule,
                                                     Index row, double value) {
    std::ostringstream text;
    text << name << ' ' << rule << ", but " << name << "[{row}] is ";
    std::isnan(value) ? text << "NaN" : text << value;
    throw InputError(InputError::Code::entry, text.str(), row);
}

[[noreturn]] inline void reject_non_finite(const std::string& name, Index row, Index column) {
    throw InputError(InputError::Code::non_finite,
                     name + ' ' + finite_rule + ", but " + name + "[{row}, {column}] is not finite",
                     row, column);
}

[[noreturn]] inline void reject_feature(const std::string& text, Index feature) {
    throw InputError(InputError::Code::feature, text, -1, feature);
}

[[noreturn]] inline void reject_grouping(const std::string& text, Index grouping) {
    throw InputError(InputError::Code::grouping, text, -1, grouping);
}

}  // namespace aamd::detail
