
#include "common.hpp"
#include "remote.hpp"

namespace aamd::bindings {

namespace {

using detail::Table;

using Codes = py::array_t<Index, py::array::c_style>;
using Labels = py::array_t<std::int32_t, py::array::c_style>;

template <class Entry>
std::span<const Entry> view(const py::array_t<Entry, py::array::c_style>& array) {
    return {array.data(), std::size_t(array.size())};
}

detail::LocalTable& local(Table& table) { return dynamic_cast<detail::LocalTable&>(table); }

std::unique_ptr<Table> local_table(const HeldMatrix& matrix, const Array& targets,
                                   const Array& weights, const Array& offsets,
                                   const std::string& matrix_name, const std::string& target_name,
                                   Index first_row) {
    return std::make_unique<detail::LocalTable>(matrix.matrix, view(targets), view(weights),
                                                view(offsets),
                                                detail::Names{matrix_name, target_name}, first_row);
}

void describe(Table& table, const Array& starts, const Array& stops, const Codes& strata,
              const Array& repeats, const Array& trials) {
    local(table).describe(view(starts), view(stops), view(strata), view(repeats), view(trials));
}

void cluster(Table& table, const Labels& codes) { local(table).cluster(view(codes)); }
void absorb(Table& table, const Labels& codes, Index levels) {
    local(table).absorb(view(codes), levels);
}
void respond(Table& table, const Array& targets) {
    local(table).respond(view(targets), targets.shape(1));
}

std::unique_ptr<Table> remote_table(const py::object& client, Index features,
                                    const detail::Indices& clusterings,
                                    const std::string& matrix_name,
                                    const std::string& target_name) {
    return std::make_unique<RemoteTable>(client, features, clusterings,
                                         detail::Names{matrix_name, target_name});
}

}  // namespace

void bind_tables(py::module_& module) {
    // noconvert: a converted copy would die before the table that views it.
    py::class_<Table>(module, "Table", py::module_local())
        .def_static("local", &local_table, py::arg(), py::arg().noconvert(), py::arg().noconvert(),
                    py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::keep_alive<0, 1>(),
                    py::keep_alive<0, 2>(), py::keep_alive<0, 3>(), py::keep_alive<0, 4>())
        .def("describe", &describe, py::arg().noconvert(), py::arg().noconvert(),
             py::arg().noconvert(), py::arg().noconvert(), py::arg().noconvert(),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
             py::keep_alive<1, 5>(), py::keep_alive<1, 6>())
        .def("cluster", &cluster, py::arg().noconvert(), py::keep_alive<1, 2>())
        .def("absorb", &absorb, py::arg().noconvert(), py::arg(), py::keep_alive<1, 2>())
        .def("respond", &respond, py::arg().noconvert(), py::keep_alive<1, 2>())
        .def_static("remote", &remote_table)
        .def_property_readonly("features", [](const Table& table) { return table.extent().second; })
        .def_property_readonly("clusterings", &Table::clusterings)
        .def("serve", [](Table& table, const py::tuple& wire) {
            const Request request = Request::unpack(wire);
            return without_gil([&] { return serve(local(table), request); });
        });
}

}  // namespace aamd::bindings
