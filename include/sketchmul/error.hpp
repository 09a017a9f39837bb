#pragma once

#include <stdexcept>

namespace sketchmul {

/// The base of everything that the library throws.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// An option or argument is outside its range.
class ArgumentError : public Error {
 public:
  using Error::Error;
};

/// The shapes of the operands do not fit together.
class ShapeError : public Error {
 public:
  using Error::Error;
};

/// The data cannot be used: NaN, infinity, a sparse index out of range, a product that overflows.
class DataError : public Error {
 public:
  using Error::Error;
};

/// A result or a workspace does not fit in memory.
class MemoryError : public Error {
 public:
  using Error::Error;
};

/// A file could not be opened, read or written.
class IoError : public Error {
 public:
  using Error::Error;
};

/// The progress callback asked the call to stop.
class Cancelled : public Error {
 public:
  Cancelled() : Error("the call was cancelled") {}
};

}  // namespace sketchmul
