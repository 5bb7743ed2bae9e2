#pragma once

#include "aamd/design/gram/column_forms.hpp"
#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// A Source whose rows are in this process's memory.
class LocalSource : public Source {
public:
    double entries(const Indices& features) final { return forms_.entries(*matrix_, features); }
    const Matrix* matrix() const final { return matrix_.get(); }

    bool repays_copy(const Indices& features) final {
        return is_worth_copying(matrix_->layout(), entries(features));
    }

    void recentre(const Vector& shift) override {
        constant_->clear();
        matrix_ = all_zero(shift) ? rows_.matrix : rows_.matrix->shifted(shift);
        pass_ = Pass(*matrix_, spec_.width, spec_.intercept, *workers_);
        forms_ = {};
    }

    void check_finite() final {
        detail::check_finite(*rows_.matrix, rows_.names.matrix, {rows_.first, 0});
    }

protected:
    LocalSource(Rows rows, const LossSpec& spec, Workers& workers)
        : Source(Shape::of(rows.matrix->layout(), spec)),
          rows_(std::move(rows)),
          spec_(spec),
          workers_(&workers),
          matrix_(rows_.matrix),
          pass_(*matrix_, spec.width, spec.intercept, workers) {
        require(!rows_.offsets || rows_.offset_count == rows_.count() * spec.width,
                "offset must have one entry for each row, or for the multinomial family one for "
                "each row and class");
    }

    Rows rows_on(std::unique_ptr<Matrix> matrix, bool keeps_offsets) const {
        Rows rows = rows_;
        rows.matrix = std::move(matrix);
        if (!keeps_offsets) rows.offsets = nullptr;
        return rows;
    }

    Rows rows_;
    LossSpec spec_;
    Workers* workers_;
    std::shared_ptr<const Matrix> matrix_;  ///< As recentred.
    Pass pass_;
    FormSource forms_;
};

}  // namespace aamd::detail
