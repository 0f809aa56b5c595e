#include "paper/deletions.hpp"

namespace gammatwo {

Increment Deletions::push(const Increment& inserted, const Vector& live) {
  require_size(live.size(), live_.size(), "the live columns");
  require_size(inserted.rows.cols(), live_.size(), "an inserted row");
  Index inserted_rows = inserted.rows.rows();
  for (const Group& group : groups_) inserted_rows += group.rows->rows();
  require_size(inserted.ell.size(), inserted_rows, "the inserted ell");
  std::vector<Index> leaving;
  for (Index x = 0; x < live.size(); ++x) {
    if (live_(x) > live(x)) leaving.push_back(x);
  }
  live_ = live;

  std::vector<Vector> released;
  if (!leaving.empty()) {
    deleted_.push_back(std::move(leaving));
    for (Group& group : groups_) correct(group, released);
    deletion_rows_ += static_cast<Index>(released.size());
  }
  if (inserted.rows.rows() > 0) {
    auto masked = std::make_shared<const RowMatrix>(inserted.rows * live.asDiagonal());
    groups_.push_back({masked, inserted.identity, deleted_.size(), {release(*masked, released)}});
  }

  RowMatrix rows(released.size(), live.size());
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = released[i] / scale_;
  return {std::move(rows), std::vector<bool>(released.size(), false), left_row(inserted.ell)};
}

void Deletions::correct(Group& group, std::vector<Vector>& released) {
  const std::size_t count = deleted_.size() - group.first_deletion;  // i
  std::size_t span = 1;                                              // f(i)
  for (; count % (2 * span) == 0; span *= 2) group.terms.pop_back();

  RowMatrix rows = RowMatrix::Zero(group.rows->rows(), live_.size());
  for (std::size_t j = deleted_.size() - span; j < deleted_.size(); ++j) {
    for (const Index x : deleted_[j]) rows.col(x) = -group.rows->col(x);
  }
  // A row of the identity needs no correction: it is dropped from ℓ once its column leaves.
  for (Index i = 0; i < rows.rows(); ++i) {
    if (group.identity[i]) rows.row(i).setZero();
  }
  group.terms.push_back(release(rows, released));
}

Deletions::Positions Deletions::release(const RowMatrix& rows, std::vector<Vector>& released) {
  std::vector<Index> positions(rows.rows(), kLeftOut);
  for (Index i = 0; i < rows.rows(); ++i) {
    if (rows.row(i).isZero(0)) continue;
    positions[i] = rows_++;
    released.emplace_back(rows.row(i));
  }
  return std::make_shared<const std::vector<Index>>(std::move(positions));
}

Vector Deletions::left_row(const Vector& ell) const {
  Vector copies = Vector::Zero(rows_);
  Index source = 0;
  for (const Group& group : groups_) {
    for (Index i = 0; i < group.rows->rows(); ++i, ++source) {
      if (group.identity[i] && group.rows->row(i).dot(live_) == 0) continue;
      for (const Positions& term : group.terms) {
        if ((*term)[i] != kLeftOut) copies((*term)[i]) = scale_ * ell(source);
      }
    }
  }
  return copies;
}

}  // namespace gammatwo
