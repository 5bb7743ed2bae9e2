#pragma once

namespace aamd::test {

/// Calls of operator new in this program so far.
long allocation_count();

}  // namespace aamd::test
