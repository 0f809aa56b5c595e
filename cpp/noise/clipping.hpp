// Clipping a table that is held in memory. privacy/stability/clipping.py does the same in SQL.
//
// A person has a total t_g in each group g, and the weight w = whole / max(‖t‖₂, bound). Their rows
// become whole numbers whose magnitudes, within a group, add up to at most w |t_g|. Those sums have
// a norm of at most `whole`, up to rounding. For a person with m entries that is about m · 2⁻⁵³ of
// it, and the ledger charges one step beside `whole`. So a person with over 2²⁸ counts as nothing.
//
// A person's numbers depend on their own rows alone, in the order given.
#pragma once

#include <cstdint>

#include "noise/measurement.hpp"

namespace gammatwo {

// A gross total adds magnitudes, a net one lets signs cancel, and one of people is at most 1.
enum class Total : std::uint8_t { kGross, kNet, kPeople };

// Each entry stands for `repeats` equal rows. Any of the other arrays may be empty.
struct PersonRows {
  CountsView repeats;
  CountsView starts;   // where each person's entries start, then their end; or each row is a person
  VectorView amounts;  // or 1; NaN counts as 0
  CountsView groups;   // or 0
  Index group_count;
  double largest;  // Amounts, norms and bounds are multiples of this.
  Total total;
};

// Counts people at the norms least · 2ʲ. Each splits `whole` between the two around their own.
VectorOf<std::int64_t> people_by_octave(const PersonRows& rows, double least, Index octaves,
                                        std::int64_t whole);

// Gives what each entry counts as. Unless it is `by_entry`, a group's first entry has all its sum.
VectorOf<std::int64_t> clipped_amounts(const PersonRows& rows, double bound, std::int64_t whole,
                                       bool by_entry);

}  // namespace gammatwo
