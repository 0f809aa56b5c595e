#include "tuned/stretch_search.hpp"

#include "tuned/row_search.hpp"

namespace gammatwo {

Vector stretch_direction(const RowsView& covariance, const VectorView& q, const VectorView& spend,
                         const VectorView& volumes, double aim, double ridge) {
  const Index size = q.size();
  require(covariance.rows() == size && covariance.cols() == size && spend.size() == size &&
              volumes.size() == size && size > 0,
          "a search needs a covariance, a spend and a volume for each stretch");
  const double scale = q.lpNorm<Eigen::Infinity>();
  require(scale > 0 && aim > 0 && ridge > 0, "a search needs a query, an aim and a ridge");
  const Vector shrink = volumes.cwiseSqrt().cwiseInverse();
  const Inverse inverse(size, ridge, ridge * shrink.asDiagonal() * covariance * shrink.asDiagonal(),
                        Matrix(size, 0));
  const Vector unit = q.cwiseQuotient(shrink) / scale;
  const Vector image = inverse.times(unit);
  aim /= square(scale);
  const double stride = stride_of(unit.dot(image), aim, spend.maxCoeff());
  const DiagonalPrices prices(column_prices(spend, volumes, stride, kWholeQueries.surcharge));
  const RowSearch search(inverse, prices, unit, image, aim, Effort::kExact);
  return search.direction(aim, stride, kWholeQueries.hedges_cost).cwiseProduct(shrink);
}

}  // namespace gammatwo
