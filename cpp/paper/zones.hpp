// lm:simple_reduction: from a bound on the average column of R to a bound on every column.
//
// Invariant: each column is live in exactly one zone. When its squared norm in a zone's
// insertion-only factorization passes twice the average allowed, it is kicked out to the next
// zone. By Markov's inequality fewer than half of a zone's columns ever are, so ⌊log₂ N⌋ + 1
// zones suffice.
#pragma once

#include "paper/deletions.hpp"
#include "paper/insertions.hpp"

namespace gammatwo {

// These constants define a reduction.
struct Reduction {
  InstanceScale instance_scale;
  std::vector<double> kick_above;  // for each zone
  double deletion_scale;
  double final_scale;  // brings every column of R to norm at most 1
};

// With the lemma's constants, ‖ℓ‖ ≤ √2 log₂(4N)³ times the average factorization's bound.
Reduction standard_reduction(Index columns);

class Zones {
 public:
  Zones(Index columns, const AverageFactory& start, const Reduction& reduction);

  Increment push(const Vector& q);

  // A census counts what the stream has exercised so far.
  struct Census {
    std::vector<Index> entered;  // columns, for each zone
    Index retired_instances = 0;
    Index deletion_rows = 0;
  };
  Census census() const;

 private:
  struct Zone {
    Insertions insertions;
    Deletions deletions;
    double kick_above;
    Vector live;
    Vector squares;  // of the columns of the insertion-only R, less its identity rows
    std::vector<Index> positions;
  };

  std::vector<Zone> zones_;
  Index columns_;
  double final_scale_;
  Index rows_ = 0;
};

}  // namespace gammatwo
