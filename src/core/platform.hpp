#pragma once

#include <cstddef>

#include "core/range.hpp"

// The system calls that only some platforms have. Where one is missing, its hint is not given.
namespace sketchmul {

constexpr std::size_t huge_page_bytes = std::size_t{2} << 20U;

/// Asks for huge pages for memory that has not been touched yet, if it is large enough.
void advise_huge_pages(void* storage, std::size_t bytes);

/// Asks the system to start reading these bytes of an open file into its cache.
void advise_will_read(int file, Range bytes);

/// Claims room on the disk for these bytes of an open file. Returns zero or an errno code.
int reserve_disk_space(int file, Range bytes);

/// With OMP_PROC_BIND, OpenMP ties the main thread to one place, and a new thread inherits that.
/// This lets the calling thread run on all of OpenMP's places.
void leave_openmp_place();

/// Whether the system may refuse to map memory that nobody has touched yet.
bool limits_address_space();

/// A write through a mapping, such as numpy.memmap's, sets a file's times only if its page was
/// clean. This cleans the pages, unless it can tell that nobody has the file open for writing.
void make_mapped_writes_show(int file);

}  // namespace sketchmul
