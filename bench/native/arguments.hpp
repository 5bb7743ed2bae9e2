#pragma once

#include <cmath>
#include <cstddef>
#include <cstdlib>
#include <map>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

namespace bench {

/// Command-line words of the form name=value.
class Arguments {
public:
    explicit Arguments(std::span<char* const> words) {
        for (const std::string_view word : words) {
            const auto split = word.find('=');
            if (split == std::string_view::npos)
                throw std::invalid_argument("expected name=value, not " + std::string(word));
            values_[std::string(word.substr(0, split))] = word.substr(split + 1);
        }
    }

    std::string text(const std::string& name, const std::string& fallback = "") {
        const auto entry = values_.extract(name);
        return entry ? entry.mapped() : fallback;
    }

    double number(const std::string& name, double fallback) {
        const std::string word = text(name);
        if (word.empty()) return fallback;
        char* end = nullptr;
        const double value = std::strtod(word.c_str(), &end);
        if (*end != '\0' || !(value > 0 && value < 1e18))
            throw std::invalid_argument(name + " must be a positive number, not " + word);
        return value;
    }

    std::ptrdiff_t count(const std::string& name, std::ptrdiff_t fallback) {
        const double value = number(name, double(fallback));
        if (value != std::floor(value)) throw std::invalid_argument(name + " must be an integer");
        return std::ptrdiff_t(value);
    }

    /// Call once every known name has been read, so that a misspelt one is not ignored.
    void finish() const {
        if (!values_.empty())
            throw std::invalid_argument("unknown argument " + values_.begin()->first);
    }

private:
    std::map<std::string, std::string> values_;
};

}  // namespace bench
