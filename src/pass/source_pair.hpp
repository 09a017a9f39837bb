#pragma once

#include "pass/source.hpp"

namespace sketchmul {

/// The terms of A·B. If A is a view of Bᵀ, the two sides are one object.
template <class T>
class SourcePair {
 public:
  /// Throws ShapeError if the inner dimensions differ.
  SourcePair(const Operand<T>& a, const Operand<T>& b, std::string a_name = "A",
             std::string b_name = "B");

  const Source<T>& left() const { return left_ ? *left_ : *right_; }
  const Source<T>& right() const { return *right_; }
  bool symmetric() const { return left_ == nullptr; }

 private:
  std::unique_ptr<Source<T>> left_;
  std::unique_ptr<Source<T>> right_;
};

}  // namespace sketchmul
