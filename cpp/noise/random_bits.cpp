#include "noise/random_bits.hpp"

#include <sys/random.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

namespace gammatwo {

std::uint64_t RandomBits::next_word() {
  if (seeded_ != nullptr) return seeded_->engine();
  if (unread_ == 0) {
    if (getentropy(buffer_.data(), sizeof(buffer_)) != 0) {
      throw std::system_error(errno, std::generic_category(), "no randomness from the system");
    }
    unread_ = buffer_.size();
  }
  return buffer_[--unread_];
}

}  // namespace gammatwo
