#include "noise/random_bits.hpp"

#include <sys/random.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

namespace gammatwo {

namespace {

void fill_from_the_system(unsigned char* bytes, std::size_t count) {
  while (count > 0) {
#ifdef __linux__
    const ssize_t filled = getrandom(bytes, count, 0);
#else
    const std::size_t asked = std::min<std::size_t>(count, 256);
    const ssize_t filled = getentropy(bytes, asked) == 0 ? static_cast<ssize_t>(asked) : -1;
#endif
    if (filled < 0 && errno == EINTR) continue;
    if (filled <= 0) {
      throw std::system_error(errno, std::generic_category(), "no randomness from the system");
    }
    bytes += filled;
    count -= filled;
  }
}

}  // namespace

std::uint64_t RandomBits::next_word() {
  if (seeded_ != nullptr) return seeded_->engine();
  if (unread_ == 0) {
    fill_from_the_system(reinterpret_cast<unsigned char*>(buffer_.data()), 8 * next_fill_);
    unread_ = next_fill_;
    next_fill_ = std::min(2 * next_fill_, buffer_.size());
  }
  return buffer_[--unread_];
}

}  // namespace gammatwo
