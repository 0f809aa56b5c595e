"""The system's generator may give fewer bytes than asked, be interrupted, or fail."""

import shutil
import subprocess
import sys

import pytest

from support import ROOT, absent

DRIVER = r"""
#include <cerrno>
#include <cstdio>
#include "noise/random_bits.cpp"

int calls = 0, given = 0, last = 0;
extern "C" ssize_t getrandom(void* bytes, size_t, unsigned flags) {
  errno = flags == 0 && given < 64 ? EINTR : EIO;
  if (errno == EIO) return calls++ > 999 ? 64 : (errno = last ? EIO : EINTR, last);
  if (++calls % 2 == 1) return -1;
  *static_cast<unsigned char*>(bytes) = ++given;
  return 1;
}

int main(int count, char**) {
  last = count > 1 ? -1 : 0;
  try {
    gammatwo::RandomBits bits(nullptr);
    for (int i = 0; i < 65; ++i) std::printf("%d ", static_cast<int>(bits.take(8)));
  } catch (const std::system_error&) {
    std::printf("refused");
  }
}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it stands in for Linux's getrandom")
def test_every_byte_comes_from_the_system_or_there_is_an_error(tmp_path):
    if shutil.which("c++") is None:
        absent("There is no C++ compiler")
    (tmp_path / "driver.cpp").write_text(DRIVER)
    command = ["c++", "-std=c++17", f"-I{ROOT / 'cpp'}", "driver.cpp", "-o", "driver"]
    subprocess.run(command, cwd=tmp_path, check=True)
    for ending in ([], ["with an error"]):
        *drawn, end = subprocess.check_output([tmp_path / "driver", *ending], timeout=60).split()
        assert sorted(map(int, drawn)) == list(range(1, 65)) and end == b"refused"
