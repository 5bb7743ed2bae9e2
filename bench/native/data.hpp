#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>

#include "library.hpp"

// An experiment's data is one table: [A b] for the linear models, and for the quartic A, B, C and
// the row x0, stacked. A file holds its two sizes as int64 and then its rows as float64.
namespace bench {

inline RowMatrix load_table(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    std::array<std::int64_t, 2> shape{};
    if (!file.read(reinterpret_cast<char*>(shape.data()), sizeof shape))
        throw std::runtime_error("cannot read " + path);
    const auto bytes = std::streamsize(std::filesystem::file_size(path) - sizeof shape);
    if (shape[0] < 1 || shape[1] < 2 || 8 * double(shape[0]) * double(shape[1]) != double(bytes))
        throw std::runtime_error(path + " is not two int64 sizes followed by that many float64");
    RowMatrix table(shape[0], shape[1]);
    if (!file.read(reinterpret_cast<char*>(table.data()), bytes))
        throw std::runtime_error("cannot read " + path);
    return table;
}

inline void save_table(const RowMatrix& table, const std::string& path) {
    std::ofstream file(path, std::ios::binary);
    const std::array<std::int64_t, 2> shape{table.rows(), table.cols()};
    file.write(reinterpret_cast<const char*>(shape.data()), sizeof shape);
    file.write(reinterpret_cast<const char*>(table.data()), 8 * table.size());
    if (!file.flush()) throw std::runtime_error("cannot write " + path);
}

class Draws {
public:
    explicit Draws(Index seed) : engine_(seed) {}

    RowMatrix normal(Index rows, Index cols) {
        return draw(std::normal_distribution<>(), rows, cols);
    }
    RowMatrix uniform(Index rows, Index cols) {
        return draw(std::uniform_real_distribution<>(), rows, cols);
    }

private:
    template <class Distribution>
    RowMatrix draw(Distribution distribution, Index rows, Index cols) {
        RowMatrix values(rows, cols);
        for (double& value : values.reshaped<Eigen::RowMajor>()) value = distribution(engine_);
        return values;
    }

    std::mt19937_64 engine_;
};

/// Features in [0, 1], like the paper's data sets, and noisy labels.
inline RowMatrix logistic_table(Index rows, Draws draws) {
    constexpr Index cols = 14;
    RowMatrix table = draws.uniform(rows, cols + 1);
    const Vector scores = table.leftCols(cols) * Vector::LinSpaced(cols, -2, 1.5);
    table.col(cols) = (scores + draws.normal(rows, 1)).cwiseSign();
    return table;
}

/// Five columns for each row, of uneven scale, of which every tenth enters b.
inline RowMatrix lasso_table(Index rows, Draws draws) {
    const Index cols = 5 * rows;
    RowMatrix table = draws.normal(rows, cols + 1);
    for (Index j = 0; j < cols; ++j) table.col(j) *= std::exp(draws.normal(1, 1)(0) / 2);
    for (Index j = 0; j < cols; j += 10) table.col(cols) += table.col(j);
    return table;
}

/// As the paper draws it.
inline RowMatrix quartic_table(Index size, Draws draws) {
    RowMatrix table(3 * size + 1, size);
    for (Index k = 0; k < 3; ++k) {
        const RowMatrix root = draws.normal(size, size);
        table.middleRows(k * size, size).noalias() = root * root.transpose() / double(size);
    }
    table.bottomRows(1) = 0.1 * draws.uniform(1, size);
    return table;
}

}  // namespace bench
