#pragma once

#include "aamd/core/workers.hpp"

namespace aamd::detail {

/// Owned sparse storage: a line is a row (CSR) or a column (CSC).
struct Compressed {
    std::vector<std::int64_t> starts{};
    std::vector<std::int32_t> positions{};
    std::vector<double> values{};
    bool ordered = false;  ///< Whether every line is known to be in increasing order.
};

/// A view of CSR or CSC arrays.
template <class Scalar, class Position, class Start = Position>
struct SparseArrays {
    const Start* starts;
    const Position* positions;
    const Scalar* values;
};

/// A view of one column's entries. Null `rows` mean all of them, in order.
struct Column {
    const std::int32_t* rows = nullptr;
    const double* values = nullptr;
    Index count = 0;
};

/// The product of some stored entries with a vector, in two chains of sums.
template <class Position, class Scalar>
[[gnu::always_inline]] inline double sparse_dot(const Position* positions, const Scalar* values,
                                                Range entries, const double* in) {
    const auto term = [&](Index p) { return values[p] * in[positions[p]]; };
    double even = 0;
    double odd = 0;
    Index p = entries.begin;
    for (; p + 4 <= entries.end; p += 4) {
        even += term(p) + term(p + 2);
        odd += term(p + 1) + term(p + 3);
    }
    for (; p < entries.end; ++p) even += term(p);
    return even + odd;
}

/// A choice of distinct columns, with each column's place in it (-1 if it is left out).
struct ColumnChoice {
    ColumnChoice(Indices chosen, Index cols) : columns(std::move(chosen)), places(cols, -1) {
        for (Index place = 0; place < std::ssize(columns); ++place)
            places[columns[place]] = std::int32_t(place);
    }
    Indices columns;
    std::vector<std::int32_t> places;
};

class Matrix;

/// A view of a factor's columns. Row i has values[i] in the column start + codes[i], or nothing if
/// its code is -1.
struct Codes {
    const std::int32_t* codes = nullptr;
    const double* values = nullptr;  ///< Null means 1.
    Index start = 0;
    Index levels = 0;
    bool complete = false;  ///< Whether no code is -1, if that is known.
};

/// The parts of a matrix that holds each column in the form that suits it. Any may be absent.
struct Blocks {
    Index rows = 0;
    Index cols = 0;
    std::shared_ptr<const Matrix> dense{};
    Indices dense_columns{};  ///< Where its columns lie in the whole, in increasing order.
    std::vector<Codes> factors{};
    std::shared_ptr<const Matrix> sparse{};  ///< By rows, and as wide as the whole.
    std::shared_ptr<const void> owner{};     ///< Of the codes, unless they are the user's.
};

/// A data matrix X with its layout and types erased. A call covers a tile, so its cost is nothing.
///
/// Operands are row-major with `width` columns. Those indexed by X's columns are whole; those
/// indexed by its rows begin at rows.begin. A sparse matrix splits along its lines only.
class Matrix {
public:
    struct Tile {
        Range rows;
        Range cols;
    };

    struct Layout {
        Index rows = 0;
        Index cols = 0;
        Index stored = 0;
        Index bytes_per_entry = 8;
        bool sparse = false;
        bool by_columns = false;
        Index dense_cols = 0;  ///< Those of dense_part().
        Index factors = 0;     ///< Blocks of codes, each with one entry in a row.
    };

    virtual ~Matrix() = default;

    const Layout& layout() const { return layout_; }

    /// products += X w.
    virtual void multiply(Tile tile, Index width, const double* w, double* products) const = 0;
    /// sums += X^T r.
    virtual void accumulate(Tile tile, Index width, const double* r, double* sums) const = 0;
    /// sums += X^T r and squares += (X * X)^T c.
    virtual void accumulate_moments(Tile tile, Index width, const double* r, const double* c,
                                    double* sums, double* squares) const = 0;

    /// Dense matrices only: copies the chosen rows and columns. Each line stays contiguous, so the
    /// rows of a row-major matrix become the columns of `out`.
    virtual void gather(std::span<const Index> /*rows*/, std::span<const Index> /*columns*/,
                        Dense& /*out*/) const {
        throw std::logic_error("gather needs a dense matrix");
    }
    /// Null unless it is made of several kinds.
    virtual const Blocks* blocks() const { return nullptr; }

    /// The columns that are stored in full, if there are any, and a column's place among them or
    /// -1.
    virtual const Matrix* dense_part() const { return nullptr; }
    virtual Index dense_place(Index /*j*/) const { return -1; }

    /// Sparse matrices only: the chosen rows and columns, by rows. None may be repeated.
    virtual void extract(std::span<const Index> /*rows*/, const ColumnChoice& /*choice*/,
                         Compressed& /*out*/) const {
        throw std::logic_error("extract needs a sparse matrix");
    }

    /// A copy of some columns.
    virtual std::unique_ptr<Matrix> select(const Indices& columns) const = 0;
    /// The same, stored so that it has_columns().
    virtual std::unique_ptr<Matrix> select_by_columns(const Indices& columns) const {
        return select(columns);
    }
    /// Whether each line's entries are known to be in order, so that a few can be found without
    /// reading all.
    virtual bool is_ordered() const { return true; }

    /// Whether column() can be called.
    virtual bool has_columns() const { return false; }
    virtual Column column(Index /*j*/) const { return {}; }
    /// The stored entries of each column. It may be estimated from one in `step` runs of rows.
    virtual Vector column_counts(Index /*step*/ = 1) const {
        return Vector::Constant(layout_.cols, double(layout_.rows));
    }
    /// X - 1 shift^T, subtracted entry by entry so that a huge mean cancels exactly. The result
    /// may be a view of this matrix.
    virtual std::unique_ptr<Matrix> shifted(const Vector& shift) const = 0;
    /// The same matrix in a form that is faster to pass over, or null. If there is a `shift` to
    /// fill, that form may be of X - 1 shift^T.
    virtual std::unique_ptr<Matrix> compacted(Vector* /*shift*/, Workers& /*workers*/) const {
        return nullptr;
    }

protected:
    explicit Matrix(const Layout& layout) : layout_(layout) {}

private:
    Layout layout_;
};

/// Checks the range of the codes.
AAMD_INLINE std::unique_ptr<Matrix> view_blocks(Blocks blocks);
/// The columns of one matrix after another's. Codes and a single dense part are viewed, and the
/// rest is copied.
AAMD_INLINE std::unique_ptr<Matrix> join(const std::vector<std::shared_ptr<const Matrix>>& parts);

/// A view of lines (rows, or else columns) that are contiguous and lie `stride` entries apart.
template <class Scalar>
std::unique_ptr<Matrix> view_dense(const Scalar* data, Index rows, Index cols, Index stride,
                                   bool by_columns);
/// Checks the structure of arrays that hold `capacity` entries. Returns a view of them, or a copy
/// with repeated entries added up.
template <class Scalar, class Position>
std::unique_ptr<Matrix> view_sparse(SparseArrays<Scalar, Position> arrays, Index capacity,
                                    Index rows, Index cols, bool by_columns,
                                    const std::string& name);

AAMD_INLINE std::unique_ptr<Matrix> own(Dense storage);
AAMD_INLINE std::unique_ptr<Matrix> own(Compressed storage, Index rows, Index cols,
                                        bool by_columns);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/design/matrices/matrix_inl.hpp"
#endif
