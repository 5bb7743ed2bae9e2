
#include "aamd/core/keys.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

using Pointer = std::shared_ptr<const detail::Matrix>;

template <class Scalar>
Pointer view_dense(const py::array& array) {
    constexpr auto size = Index(sizeof(Scalar));
    const auto* data = static_cast<const Scalar*>(array.data());
    const Index rows = array.shape(0);
    const Index cols = array.shape(1);
    // NumPy's stride along an axis of length 1 means nothing.
    if (rows > 1 && array.strides(0) == size && (cols == 1 || array.strides(1) != size))
        return detail::view_dense(data, rows, cols, array.strides(1) / size, true);
    detail::require(cols <= 1 || rows == 0 || array.strides(1) == size,
                    "rows or columns must be contiguous");
    return detail::view_dense(data, rows, cols, array.strides(0) / size, false);
}

HeldMatrix dense(const py::array& array) {
    const bool single = py::isinstance<py::array_t<float>>(array);
    return {py::make_tuple(array), single ? view_dense<float>(array) : view_dense<double>(array)};
}

HeldMatrix sparse(const py::array& values, const py::array& positions, const py::array& starts,
                  Index rows, Index cols, bool by_columns, const std::string& name) {
    if (starts.size() != (by_columns ? cols : rows) + 1)
        throw std::invalid_argument(name +
                                    " has a sparse index pointer (indptr) of the wrong length");
    const auto view = [&]<class Scalar, class Position>(Scalar, Position) -> Pointer {
        return detail::view_sparse<Scalar, Position>(
            {static_cast<const Position*>(starts.data()),
             static_cast<const Position*>(positions.data()),
             static_cast<const Scalar*>(values.data())},
            std::min(values.size(), positions.size()), rows, cols, by_columns, name);
    };
    const auto view_as = [&](auto scalar) {
        return positions.itemsize() == 4 ? view(scalar, std::int32_t{4})
                                         : view(scalar, std::int64_t{8});
    };
    return {py::make_tuple(values, positions, starts),
            values.itemsize() == 4 ? view_as(0.0F) : view_as(0.0)};
}

/// Each factor is (its first column, its levels, int32 codes, float64 values or None).
HeldMatrix blocks(Index rows, Index cols, const py::object& dense,
                  const detail::Indices& dense_columns, const py::list& factors,
                  const py::object& sparse) {
    const auto matrix_of = [](const py::object& part) {
        return part.is_none() ? nullptr : part.cast<const HeldMatrix&>().matrix;
    };
    detail::Blocks parts{rows, cols, matrix_of(dense), dense_columns, {}, matrix_of(sparse)};
    const auto entries_of = [&]<class Entry>(const py::handle& array, Entry) -> const Entry* {
        if (array.is_none()) return nullptr;
        detail::require(py::isinstance<py::array_t<Entry, py::array::c_style>>(array) &&
                            array.cast<py::array>().size() == rows,
                        "a factor does not match the rows");
        return static_cast<const Entry*>(array.cast<py::array>().data());
    };
    for (const py::handle& item : factors) {
        const auto factor = item.cast<py::tuple>();
        parts.factors.push_back({entries_of(factor[2], std::int32_t{}), entries_of(factor[3], 0.0),
                                 factor[0].cast<Index>(), factor[1].cast<Index>()});
    }
    return {py::make_tuple(dense, py::tuple(factors), sparse),
            detail::view_blocks(std::move(parts))};
}

/// places[code] for each code, and -1 for -1.
template <class Code>
py::array_t<std::int32_t> recode(const py::array_t<Code, py::array::c_style>& codes,
                                 const py::array_t<std::int32_t, py::array::c_style>& places) {
    std::vector<std::int32_t> table{-1};
    table.insert(table.end(), places.data(), places.data() + places.size());
    py::array_t<std::int32_t> result(codes.size());
    std::transform(codes.data(), codes.data() + codes.size(), result.mutable_data(),
                   [&](Code code) { return table.at(code + 1); });
    return result;
}

/// How many codes each level has, leaving out -1.
template <class Code>
std::vector<Index> tally(const py::array_t<Code, py::array::c_style>& codes, Index levels) {
    // Neighbours often share a level, so they count in different places and need not wait for each
    // other.
    constexpr Index ways = 4;
    std::vector<Index> spread(ways * (levels + 1));
    const Code* code = codes.data();
    for (Index i = 0, count = codes.size(); i < count; ++i)
        ++spread.at(ways * (code[i] + 1) + i % ways);
    std::vector<Index> counts(levels);
    for (Index k = 0; k < ways * levels; ++k) counts[k / ways] += spread[ways + k];
    return counts;
}

/// Each key's number, and the keys in the order of their numbers.
template <class Key>
py::tuple number_keys(const py::array_t<Key, py::array::c_style>& keys) {
    py::array_t<std::int32_t> codes(keys.size());
    const std::vector<std::int64_t> distinct =
        without_gil([count = keys.size(), own = keys.data(), out = codes.mutable_data()] {
            return detail::number_keys(count, [own](Index i) { return own[i]; }, out);
        });
    py::array_t<std::int64_t> values(std::ssize(distinct));
    std::ranges::copy(distinct, values.mutable_data());
    return py::make_tuple(codes, values);
}

template <class... Code>
void bind_codes(py::module_& module) {
    (module.def("recode", &recode<Code>)
         .def("tally", &tally<Code>)
         .def("number_keys", &number_keys<Code>),
     ...);
}

}  // namespace

void bind_matrices(py::module_& module) {
    bind_codes<std::int8_t, std::int32_t, std::int64_t>(module);

    py::class_<HeldMatrix>(module, "Matrix", py::module_local())
        .def_static("dense", &dense)
        .def_static("sparse", &sparse)
        .def_static("blocks", &blocks)
        .def_property_readonly("shape", [](const HeldMatrix& held) {
            return py::make_tuple(held.matrix->layout().rows, held.matrix->layout().cols);
        });
}

}  // namespace aamd::bindings
