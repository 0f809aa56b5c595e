// Runs designs side by side on one stream of vectors. The factorization never sees a sign, so they
// share it: that is how a randomization test replays a design cheaply.
#pragma once

#include <vector>

#include "tuned/cell_form.hpp"
#include "walks/design.hpp"
#include "walks/portable_form.hpp"

namespace gammatwo {

// There is one row for each vector, and one column for each design.
using Arms = Eigen::Matrix<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Returns the c of the als walk for the `count`-th vector: 30 ln(m t / δ), with δ = 0.01.
double als_spring(Index features, Index count);

// Signs on the tuned column factorization, which advances too. `seen` vectors came before these.
// A Form is a PortableForm, or the CellForm of a balancer that was saved in format 1.
template <class Form>
Arms sign_tuned(Form& form, std::vector<Design>& designs, const RowsView& vectors, Index seen);

// Signs one vector, in place, if it is surely covered and of a usable size. Else it gives −1, and
// changes nothing. The arm is the one that `sign_tuned` would give.
template <class Form>
int sign_covered(const Form& form, Design& design, const VectorView& a, Index seen);

// For each arm, adds (1[it is `arm`] − its share) · a to its row.
void add_excess(RowMatrix& excess, const Vector& shares, int arm, const VectorView& a);

// Signs one column r of any factorization, given in full.
Arms sign_column(std::vector<Design>& designs, const VectorView& r, Index features, Index seen);

}  // namespace gammatwo
