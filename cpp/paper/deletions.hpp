// lm:revocable: a column may leave, once, and its norm in R then stops growing.
//
// Each row r of the insertion-only factorization is released as r̄, which is r on the columns
// live at the time. At the i-th deletion after that, −r̄ restricted to Sᵢ is released too, where
// Sᵢ joins the last f(i) deleted sets and f(i) is the largest power of 2 dividing i.
//
// Invariant: after a deletions, r on the live columns is r̄ plus one such row for each binary digit
// of a. Rows that are entirely zero are left out.
#pragma once

#include "paper/average.hpp"

namespace gammatwo {

class Deletions {
 public:
  // R is divided and ℓ multiplied by `scale`. The lemma's is √log₂(4N).
  Deletions(Index columns, double scale) : live_(Vector::Zero(columns)), scale_(scale) {}

  // `inserted` is this step of the insertion-only factorization, and `live` is 1 on U'_t and 0
  // elsewhere. A column that has left must not be live again.
  Increment push(const Increment& inserted, const Vector& live);

  Index deletion_rows() const { return deletion_rows_; }

 private:
  static constexpr Index kLeftOut = -1;
  using Positions = std::shared_ptr<const std::vector<Index>>;  // in R', of each row of a group

  // These rows arrived at one step, and so see the same deletions.
  struct Group {
    std::shared_ptr<const RowMatrix> rows;  // r̄
    std::vector<bool> identity;
    std::size_t first_deletion;
    std::vector<Positions> terms;  // r̄ itself, then one for each binary digit of a
  };

  void correct(Group& group, std::vector<Vector>& released);
  Positions release(const RowMatrix& rows, std::vector<Vector>& released);
  Vector left_row(const Vector& ell) const;

  Vector live_;
  double scale_;
  std::vector<std::vector<Index>> deleted_;  // Δ₁, Δ₂, …
  std::vector<Group> groups_;
  Index rows_ = 0;
  Index deletion_rows_ = 0;
};

}  // namespace gammatwo
