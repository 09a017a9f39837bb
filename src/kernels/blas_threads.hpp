#pragma once

// Keeps BLAS and LAPACK from starting threads, and from being called by too many at once.
namespace sketchmul {

/// Holds a BLAS that has one thread count for the whole process to one thread while any instance
/// lives, then restores its setting. Changing the setting is slow, so a driver holds one of these
/// around all its calls.
class SerialBlas {
 public:
  SerialBlas();
  ~SerialBlas();
  SerialBlas(const SerialBlas&) = delete;
  SerialBlas& operator=(const SerialBlas&) = delete;
};

/// Keeps a library that uses OpenMP from starting a team on this thread.
class SerialOpenMp {
 public:
  SerialOpenMp();
  ~SerialOpenMp();
  SerialOpenMp(const SerialOpenMp&) = delete;
  SerialOpenMp& operator=(const SerialOpenMp&) = delete;

 private:
  int saved_threads_;
};

/// How many threads of the process may be inside BLAS or LAPACK at once.
int max_blas_callers();

/// Lives around every call of BLAS or LAPACK. It waits for a turn among max_blas_callers(), and
/// keeps the call on this thread. Instances may nest, but their thread must not wait for another.
/// Where memory is short, callers take turns; throws MemoryError if there is no room for one.
class BlasCall {
 public:
  BlasCall();
  ~BlasCall();
  BlasCall(const BlasCall&) = delete;
  BlasCall& operator=(const BlasCall&) = delete;

 private:
  struct Turn {};
  explicit BlasCall(Turn tag);

  SerialBlas serial_blas_;
  SerialOpenMp serial_openmp_;
  int saved_mkl_threads_ = 0;
  long saved_blis_threads_ = 1;
};

/// For a BLAS that nobody else uses. OpenBLAS starts its threads again whenever its count is set
/// after a fork, and does not survive a failure to.
void keep_blas_serial();

/// Waits for the running calls of BLAS, and makes later ones wait for ever. For the end of a
/// process whose other threads may still be working, since OpenBLAS then unmaps its buffers.
void close_blas();

}  // namespace sketchmul
