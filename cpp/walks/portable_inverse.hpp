// K = ζP for P = (ζI + RᵀR)⁻¹, with the same bits on every machine.
//
// The row search is chaotic: a last-bit difference grows to a different design within a few rows.
// So all that feeds it uses only + − × ÷ and √, in an order that no vector width changes.
//
// Invariant: K = B − GᵀG, where B = I until G has n/2 rows. Copies share B and the rows of G.
#pragma once

#include <memory>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

double portable_dot(const VectorView& x, const VectorView& y);

class PortableInverse {
 public:
  explicit PortableInverse(Index size) : size_(size) {}

  // Rebuilds what `base()` and `downdates()` returned.
  PortableInverse(Index size, double ridge, Matrix base, const Matrix& downdates);

  Index size() const { return size_; }
  double ridge() const { return ridge_; }

  Vector scaled_times(const VectorView& x) const;  // K x
  Vector times(const VectorView& x) const { return scaled_times(x) / ridge_; }

  // Returns P rowsᵀ. Only this is rounded as the machine likes, so it must not feed a search.
  Matrix images(const RowsView& rows) const;

  // K −= g gᵀ.
  void downdate(Vector g);

  // ζ becomes `ridge`, which is at least twice what it was.
  void raise_ridge(double ridge);

  Matrix base() const { return base_ ? *base_ : Matrix(); }
  Matrix downdates() const;  // Gᵀ

 private:
  Matrix folded() const;

  Index size_;
  double ridge_ = 0;
  std::shared_ptr<const Matrix> base_;
  std::vector<std::shared_ptr<const Vector>> downdates_;
};

}  // namespace gammatwo
