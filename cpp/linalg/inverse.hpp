// P = X⁻¹ for X = ζI + RᵀR, where R (k × n) only gains rows and ζ only grows.
//
// Invariant: ζP = B − GᵀG, in one of two forms.
//   Few rows: B = I and G = C⁻¹R, where C Cᵀ = ζI + RRᵀ. Appending a row of G borders that
//             Cholesky factor. A product costs O(kn).
//   Dense:    B is stored, and G holds the latest rank-one downdates until there are enough of
//             them for one matrix product. A product costs O(n²).
// Storing ζP keeps every entry in [−1, 1] whatever the scale of the queries.
//
// Copies share B and the rows of G, which are never written, so a copy is cheap and independent.
// B and older rows of G may be shorter than n after `grow`: B continues as I, and G as zeros.
#pragma once

#include <memory>
#include <vector>

#include "linalg/symmetric.hpp"

namespace gammatwo {

class Inverse {
 public:
  explicit Inverse(Index size) : size_(size) {}

  // Rebuilds what `base()` and `downdates()` returned.
  Inverse(Index size, double ridge, Matrix base, const Matrix& downdates);

  Index size() const { return size_; }
  double ridge() const { return ridge_; }

  // The products need ζ > 0.
  Vector times(const VectorView& x) const;
  Vector times_roughly(const VectorView& x) const;  // in single precision
  Matrix images(const RowsView& rows) const;        // P rowsᵀ
  double quadratic(const VectorView& x) const;
  Vector quadratics(const RowsView& rows) const;
  Matrix dense() const;

  // X += rᵀr, given image = P r and leverage = r P rᵀ.
  void add_row(const Vector& image, double leverage);

  // X += increase · I.
  void add_ridge(double increase);

  // Adds a coordinate on which R is zero.
  void grow();

  Matrix base() const;       // B, lower triangle; 0 × 0 in the few-rows form
  Matrix downdates() const;  // Gᵀ, n × k

 private:
  struct Downdate {
    Vector exact;
    Eigen::VectorXf rough;
  };

  template <class Scalar>
  VectorOf<Scalar> scaled_product(const VectorOf<Scalar>& x) const;
  Matrix scaled_lower() const;
  Matrix only_scaled_lower() const;  // the upper half is never written
  void push_downdate(Vector row);
  void replace_base(Matrix lower);

  Index size_;
  double ridge_ = 0;
  bool has_grown_ = false;  // then B is lean: its size is not bounded, and no search is rough
  std::shared_ptr<const Symmetric> base_;
  std::vector<std::shared_ptr<const Downdate>> downdates_;
};

}  // namespace gammatwo
