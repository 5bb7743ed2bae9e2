// A fit touches most of its large arrays only a few times, so their page faults are up to a third
// of its time. As NumPy does for its own arrays, this asks Linux to back them with huge pages. The
// linker's --wrap sends the module's allocations here, and no other code's.

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <string_view>

namespace {

constexpr std::size_t least_advised = 4U << 20U;  // Bytes that hold at least one whole huge page.

/// NumPy's switch holds here too.
bool is_allowed() noexcept {
    const char* setting = std::getenv("NUMPY_MADVISE_HUGEPAGE");
    return !setting || std::string_view(setting) != "0";
}
const bool allowed = is_allowed();

void* advised(void* block, std::size_t bytes) {
    if (bytes < least_advised || !block || !allowed) return block;
    const auto page = std::size_t(sysconf(_SC_PAGESIZE));
    const std::size_t skipped = page - reinterpret_cast<std::uintptr_t>(block) % page;
    madvise(static_cast<char*>(block) + skipped, bytes - skipped, MADV_HUGEPAGE);
    return block;
}

}  // namespace

// Eigen calls malloc, which a compiler may merge with its zeroing; _Znwm is operator new.
void* real_malloc(std::size_t bytes) asm("__real_malloc");
void* real_calloc(std::size_t count, std::size_t bytes) asm("__real_calloc");
void* real_new(std::size_t bytes) asm("__real__Znwm");
void* advised_malloc(std::size_t bytes) asm("__wrap_malloc");
void* advised_calloc(std::size_t count, std::size_t bytes) asm("__wrap_calloc");
void* advised_new(std::size_t bytes) asm("__wrap__Znwm");

void* advised_malloc(std::size_t bytes) { return advised(real_malloc(bytes), bytes); }
void* advised_calloc(std::size_t count, std::size_t bytes) {
    return advised(real_calloc(count, bytes), count * bytes);
}
void* advised_new(std::size_t bytes) { return advised(real_new(bytes), bytes); }
