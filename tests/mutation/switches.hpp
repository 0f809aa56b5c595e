// Included before a source that tests/mutation/in_cpp.py has rewritten. One mutant is on at a time.
//
// `a + b` becomes `a + Switch{id} + b`, which needs no parser to find where the operands end.
#pragma once

#include <type_traits>
#include <utility>

extern "C" {
__attribute__((visibility("default"), weak)) int mutant_on = -1;
__attribute__((visibility("default"), weak)) unsigned char mutants_reached[1 << 14];
}

namespace mutation {

inline bool on(int id) {
  mutants_reached[id] = 1;
  return id == mutant_on;
}

template <class T, class Plain = std::decay_t<T>>
constexpr bool kWhole = std::is_integral_v<Plain> || std::is_same_v<Plain, __int128> ||
                        std::is_same_v<Plain, unsigned __int128>;
template <class T>
constexpr bool kScalar = kWhole<T> || std::is_floating_point_v<std::decay_t<T>>;

struct Switch {
  int id;
};

template <class Left>
struct Waiting {
  Left&& left;
  int id;
};

#define WAIT_FOR(op)                                  \
  template <class Left>                               \
  Waiting<Left> operator op(Left&& left, Switch at) { \
    return {std::forward<Left>(left), at.id};         \
  }

// Between scalars, `op` becomes `other`.
#define SWAP(op, other)                                        \
  WAIT_FOR(op)                                                 \
  template <class Left, class Right>                           \
  auto operator op(Waiting<Left>&& a, Right&& b) {             \
    if constexpr (kScalar<Left> && kScalar<Right>) {           \
      if (on(a.id)) return decltype(a.left op b)(other);       \
    }                                                          \
    return a.left op b;                                        \
  }

// A scalar factor or divisor is dropped.
#define DROP(op)                                                 \
  WAIT_FOR(op)                                                   \
  template <class Left, class Right>                             \
  auto operator op(Waiting<Left>&& a, Right&& b) {               \
    if constexpr (kScalar<Right>) {                              \
      return a.left op(on(a.id) ? std::decay_t<Right>(1) : b);   \
    } else if constexpr (kScalar<Left>) {                        \
      return (on(a.id) ? std::decay_t<Left>(1) : a.left) op b;   \
    } else {                                                     \
      return a.left op b;                                        \
    }                                                            \
  }

// Between whole numbers the boundary moves. Between real ones, the test is reversed.
#define COMPARE(op, near) SWAP(op, (kWhole<Left> && kWhole<Right>) ? a.left near b : !(a.left op b))

SWAP(+, a.left - b)
SWAP(-, a.left + b)
SWAP(==, a.left != b)
SWAP(!=, a.left == b)
DROP(*)
DROP(/)
COMPARE(<, <=)
COMPARE(<=, <)
COMPARE(>, >=)
COMPARE(>=, >)

}  // namespace mutation
